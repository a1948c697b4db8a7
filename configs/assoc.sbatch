#!/bin/bash
# A row for every SNP as a SLURM job array, with a merge that waits for all of it.
#
#   bash configs/assoc.sbatch results 100 -- --config study.toml      # folder, shards
#
# Further words go to sbatch, and those after -- to lps. The jobs run the lps that is on your PATH
# now. If a shard fails or times out, run the same line again: finished work is kept. submit.sh
# must stand beside this file.
#SBATCH --job-name=lps-assoc
#SBATCH --cpus-per-task=1
#SBATCH --time=04:00:00
set -euo pipefail

case "${1:-}" in
--shard) exec "$2" assoc "${@:5}" --shard "$SLURM_ARRAY_TASK_ID/$4" --out "$3" ;;
--merge) "$2" assoc "${@:4}" --merge --out "$3" && exec "$2" report --out "$3" || exit ;;
esac

source "$(dirname "$0")/submit.sh"
[[ ${1:--} != -* ]] || refuse 2 "Usage: bash $0 FOLDER [SHARDS] [SBATCH OPTIONS] -- LPS OPTIONS"
out=$1 shards=100 && shift
[[ ${1:--} == -* ]] || { shards=$1 && shift; }
split_words "$@"
[[ $shards =~ ^[1-9][0-9]*$ ]] || refuse 2 "The number of shards must be whole, and at least 1."
check_options assoc
mkdir -p "$out"
# It holds a block of genotypes at a time, and the names of all variants.
submit "$out" "$shards" 6000
