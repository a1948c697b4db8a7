#!/bin/bash
# Tests of interaction as a SLURM job array, with a merge that waits for all of it.
#
#   lps expand --bfile study --covar pcs.tsv --out results
#   bash configs/interactions.sbatch results 100      # folder, shards
#
# Further words go to sbatch, and those after -- to lps. The jobs run the lps that is on your PATH
# now. If a shard fails or times out, run the same line again: finished work is kept. submit.sh
# must stand beside this file.
#SBATCH --job-name=lps-interactions
#SBATCH --cpus-per-task=1
#SBATCH --time=04:00:00
set -euo pipefail

case "${1:-}" in
--shard) exec "$2" interactions "${@:5}" --shard "$SLURM_ARRAY_TASK_ID/$4" --out "$3" ;;
--merge) "$2" interactions "${@:4}" --merge --out "$3" && exec "$2" report --out "$3" || exit ;;
esac

source "$(dirname "$0")/submit.sh"
[[ ${1:--} != -* ]] || refuse 2 "Usage: bash $0 FOLDER [SHARDS] [SBATCH OPTIONS] [-- LPS OPTIONS]"
out=$1 shards=100 && shift
[[ ${1:--} == -* ]] || { shards=$1 && shift; }
split_words "$@"
[[ $shards =~ ^[1-9][0-9]*$ ]] || refuse 2 "The number of shards must be whole, and at least 1."
[[ -f $out/analysis.json && (-f $out/variables.tsv || -f $out/screen.tsv) ]] ||
    refuse 1 "$out holds no study. Run lps expand or lps screen first, or check the folder."
check_options interactions
submit "$out" "$shards" "$(memory_for "$out")"
