#!/bin/bash
# Mesh a label volume on Slurm: one job array extracts its blocks, a second builds the segments, and a last job
# publishes them. No node talks to another.
#
#   bash slurm-volume.sh PARTS VOLUME PIECES DEST [OPTIONS OF `meshlod extract`...]
#   bash slurm-volume.sh 32 segmentation pieces segmentation/mesh --min-voxels 100
#
# Options of `meshlod build` go into MESHLOD_BUILD, such as MESHLOD_BUILD="--link-volume segmentation".
# Run it where `meshlod` is on PATH. If a job dies, run the same line again: finished work is kept.
set -euo pipefail

# What each job asks for. Add --partition or --account here.
read -ra resources <<<"${MESHLOD_SBATCH:---cpus-per-task=8 --mem=32G --time=04:00:00}"
read -ra building <<<"${MESHLOD_BUILD:-}"
workers=(--workers "${SLURM_CPUS_PER_TASK:-1}")

case "${1:-}" in
extract)
    exec meshlod extract "$3" --output "$4" --part "$SLURM_ARRAY_TASK_ID/$2" "${@:6}" "${workers[@]}"
    ;;
build)
    exec meshlod build "$4" --output "$5" --part "$SLURM_ARRAY_TASK_ID/$2" "${building[@]}" "${workers[@]}"
    ;;
finalize)
    exec meshlod finalize "$4" --output "$5" --part "0/$2" "${building[@]}" "${workers[@]}"
    ;;
esac
if [[ $# -lt 4 || ! $1 =~ ^[1-9][0-9]*$ ]]; then
    echo "usage: $0 PARTS VOLUME PIECES DEST [OPTIONS...]" >&2
    exit 2
fi

# A mistake in the settings shows now, not after the wait in the queue.
meshlod extract "$2" --output "$3" "${@:5}" --dry-run
# Here and once, so that the jobs do not wait for it. If there is nowhere to keep the code, they manage.
meshlod compile --workers 2 >/dev/null || true

submit() {
    sbatch --parsable "${resources[@]}" "$@" | cut -d';' -f1
}
parts="--array=0-$(($1 - 1))"
# afterany, because each step names any part of the step before that is missing.
job=$(submit "$parts" --job-name=meshlod-extract --output=meshlod-%A-extract-%a.log "$0" extract "$@")
job=$(submit "$parts" --job-name=meshlod --output=meshlod-%A-part-%a.log --dependency="afterany:$job" "$0" build "$@")
job=$(submit --job-name=meshlod-finalize --output=meshlod-%j-finalize.log --dependency="afterany:$job" "$0" finalize "$@")
echo "Submitted. Job $job publishes; see meshlod-$job-finalize.log."
