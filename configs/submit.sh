# What the .sbatch scripts share. They source it to check their words and submit their jobs.

refuse() { echo "Error: $2" >&2 && exit "$1"; }

# Sets `slurm` to the words before --, and `options` to those after it.
split_words() {
    slurm=()
    while [[ $# -gt 0 && $1 != -- ]]; do slurm+=("$1") && shift; done
    options=("${@:2}")
    for word in ${options[@]+"${options[@]}"}; do
        [[ ! $word =~ ^--(out|shard|merge)(=|$) ]] || refuse 2 "This script sets $word itself."
    done
}

# On a folder that cannot exist, sound options end with status 1, or with a call for data.
check_options() {
    said=$(lps "$1" ${options[@]+"${options[@]}"} --out /dev/null/none 2>&1) ||
        [[ $? == 1 || ($1 != assoc && $said == *"No data were given"*) ]] ||
        refuse 2 "${said##*Error: }"
}

# Megabytes: a job holds a few copies of the study's largest step's inputs.
memory_for() {
    awk '/^  "[a-z]+": \{/ { step = 0 } /"bytes":/ { step += $2; if (step > most) most = step }
        END { printf "%d", 1500 + 4 * most / 1e6 }' "$1/analysis.json"
}

# Takes the folder, the number of shards, and the megabytes to ask for unless the user has.
submit() {
    local out=$1 shards=$2 memory=("--mem=$3M") merging=() skip=0 lps most array
    [[ -w $out ]] || refuse 1 "$out cannot be written to."
    most=$(scontrol show config 2>/dev/null | awk '$1 == "MaxArraySize" { print $3 }') || true
    ((shards < ${most:-1001})) ||
        refuse 2 "An array here has at most $((${most:-1001} - 1)) jobs (MaxArraySize). Use fewer shards."
    [[ -z ${SBATCH_MEM_PER_CPU:-}${SBATCH_MEM_PER_NODE:-} ]] || memory=()
    for word in ${slurm[@]+"${slurm[@]}"}; do
        [[ $word != --mem && $word != --mem=* && $word != --mem-per-* ]] || memory=()
        if ((skip)); then skip=0
        elif [[ $word == --array || $word == -a ]]; then skip=1
        elif [[ $word != --array=* && $word != -a?* ]]; then merging+=("$word")
        fi
    done
    lps=$(realpath -s "$(command -v lps)") # a job may get none of this environment
    local logs=${out//%/%%}/slurm
    array=$(sbatch --parsable --array="1-$shards" --output="$logs-%A_%a.out" \
        ${memory[@]+"${memory[@]}"} ${slurm[@]+"${slurm[@]}"} \
        "$0" --shard "$lps" "$out" "$shards" ${options[@]+"${options[@]}"})
    # With afterany the merge runs even if a shard has failed, and names the missing ones.
    env -u SBATCH_ARRAY_INX sbatch --output="$logs-%j-merge.out" ${memory[@]+"${memory[@]}"} \
        ${merging[@]+"${merging[@]}"} --dependency="afterany:${array%%;*}" \
        "$0" --merge "$lps" "$out" ${options[@]+"${options[@]}"}
}
