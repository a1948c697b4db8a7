#!/bin/bash
# Permutations as a SLURM job array, with a merge that waits for all of it.
#
#   lps run --config study.toml --permutations 0 --out results
#   bash configs/scramble.sbatch results 1000 20      # folder, permutations, shards
#
# Further words go to sbatch, and those after -- to lps. The jobs run the lps that is on your PATH
# now. If a shard fails or times out, run the same line again: finished work is kept. submit.sh
# must stand beside this file.
#SBATCH --job-name=lps-scramble
#SBATCH --cpus-per-task=1
#SBATCH --time=04:00:00
set -euo pipefail

case "${1:-}" in
--shard) exec "$2" scramble "${@:5}" --shard "$SLURM_ARRAY_TASK_ID/$4" --out "$3" ;;
--merge) "$2" scramble "${@:4}" --merge --out "$3" && exec "$2" report --out "$3" || exit ;;
esac

source "$(dirname "$0")/submit.sh"
[[ ${1:--} != -* ]] ||
    refuse 2 "Usage: bash $0 FOLDER [PERMUTATIONS [SHARDS]] [SBATCH OPTIONS] [-- LPS OPTIONS]"
out=$1 permutations=1000 shards=20 && shift
[[ ${1:--} == -* ]] || { permutations=$1 && shift; }
[[ ${1:--} == -* ]] || { shards=$1 && shift; }
split_words "$@"
options=(--permutations "$permutations" ${options[@]+"${options[@]}"})
[[ $permutations =~ ^[1-9][0-9]*$ && $shards =~ ^[1-9][0-9]*$ ]] ||
    refuse 2 "The numbers of permutations and of shards must be whole, and at least 1."
[[ -f $out/analysis.json && -f $out/model.json ]] ||
    refuse 1 "$out holds no final model. Run lps run or lps backward first, or check the folder."
check_options scramble
submit "$out" "$shards" "$(memory_for "$out")"
