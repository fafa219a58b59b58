#!/bin/bash
# Build in parts as a Slurm job array, then publish in one more job. No node talks to another.
#
#   bash slurm-array.sh PARTS ARGUMENTS...      the arguments are those of `meshlod build`
#   bash slurm-array.sh 32 --config meshlod.yaml
#
# Run it where `meshlod` is on PATH. If a part dies, run the same line again: finished work is kept.
set -euo pipefail

# What each job asks for. Add --partition or --account here.
read -ra resources <<<"${MESHLOD_SBATCH:---cpus-per-task=8 --mem=32G --time=04:00:00}"

case "${1:-}" in
part)
    exec meshlod build --part "$SLURM_ARRAY_TASK_ID/$2" "${@:3}" --workers "${SLURM_CPUS_PER_TASK:-1}"
    ;;
finalize)
    exec meshlod finalize --part "0/$2" "${@:3}" --workers "${SLURM_CPUS_PER_TASK:-1}"
    ;;
"" | 0* | *[!0-9]*)
    echo "usage: $0 PARTS ARGUMENTS..." >&2
    exit 2
    ;;
esac

# A mistake in the settings shows now, not after the wait in the queue. Status 1 is only a bad input.
meshlod build "${@:2}" --dry-run || [ $? -eq 1 ]
# Here and once, so that the jobs do not wait for it. If there is nowhere to keep the code, they manage.
meshlod compile --workers 2 >/dev/null || true

array=$(sbatch --parsable "${resources[@]}" --job-name=meshlod --output=meshlod-%A-part-%a.log \
    --array="0-$(($1 - 1))" "$0" part "$@")
# afterany, because a part with a bad input exits with 1, and finalize names any part that is missing.
last=$(sbatch --parsable "${resources[@]}" --job-name=meshlod-finalize --output=meshlod-%j-finalize.log \
    --dependency="afterany:${array%%;*}" "$0" finalize "$@")
echo "Submitted the parts as job ${array%%;*}. Job ${last%%;*} publishes; see meshlod-${last%%;*}-finalize.log."
