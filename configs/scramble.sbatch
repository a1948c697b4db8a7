#!/bin/bash
# Permutations as a SLURM job array, with a merge that waits for all of it.
#
#   lps run --config study.toml --permutations 0 --out results
#   bash configs/scramble.sbatch results 1000 20      # folder, permutations, shards
#
# Further words go to sbatch, such as --partition=short. The jobs find lps on the PATH that you
# have now. If a shard fails or times out, run the same line again: finished work is kept.
#SBATCH --job-name=lps-scramble
#SBATCH --cpus-per-task=1
#SBATCH --time=04:00:00
#SBATCH --mem=2G
set -euo pipefail

case "${1:-}" in
--shard)
    lps scramble --out "$2" --permutations "$3" --shard "$SLURM_ARRAY_TASK_ID/$4"
    ;;
--merge)
    lps scramble --out "$2" --permutations "$3" --merge
    lps report --out "$2"
    ;;
*)
    out=${1:?Usage: bash scramble.sbatch FOLDER [PERMUTATIONS [SHARDS [SBATCH OPTIONS]]]}
    permutations=${2:-1000}
    shards=${3:-20}
    array=$(sbatch --parsable --array="1-$shards" --output="$out/slurm-%A_%a.out" "${@:4}" \
        "$0" --shard "$out" "$permutations" "$shards")
    # With afterany the merge runs even if a shard has failed, and names the missing ones.
    sbatch --dependency="afterany:${array%%;*}" --output="$out/slurm-%j-merge.out" "${@:4}" \
        "$0" --merge "$out" "$permutations"
    ;;
esac
