#!/usr/bin/env bash
#SBATCH --job-name=rtpsim
#SBATCH --time=04:00:00
#SBATCH --cpus-per-task=2
#SBATCH --requeue
#SBATCH --open-mode=append
#SBATCH --signal=B:USR1@120
#
# One task of the array that `submit` makes. Arguments: CONFIG SHARDS FOLDER DEVICE.
# Slurm does not requeue a job that times out, so it warns this shell (B:) first; the shell passes
# the warning on, waits for rtpsim to save, and requeues itself.
set -u
warned=""
trap 'warned=yes; kill -USR1 "${child:-}" 2>/dev/null' USR1
trap 'kill -TERM "${child:-}" 2>/dev/null' TERM

"${RTPSIM:-rtpsim}" run "$1" --shard "slurm/$2" --device "$4" -o "$3/$SLURM_ARRAY_TASK_ID.h5" &
child=$!
while true; do
    wait "$child"
    status=$?
    # A trapped signal ends `wait` early, with a status above 128.
    if [ "$status" -le 128 ] || ! kill -0 "$child" 2>/dev/null; then break; fi
done
if [ "$status" -gt 128 ]; then
    wait "$child"
    status=$?
fi

# After scancel or preemption there was no warning, and Slurm decides what follows.
if [ -n "$warned" ] && { [ "$status" = 75 ] || [ "$status" -gt 128 ]; }; then
    scontrol requeue "${SLURM_ARRAY_JOB_ID}_$SLURM_ARRAY_TASK_ID"
fi
exit "$status"
