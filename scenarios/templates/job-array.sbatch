#!/bin/bash
# One evoind sweep as a Slurm job array. With evoind on the PATH:
#
#   sbatch --array=1-8 job-array.sbatch SCENARIO --out DIR [other options of evoind sweep]
#   evoind status DIR
#
# If shards are missing, submit those again, as in --array=3,5: finished work is not repeated.
# Add your site's --partition and --account below.
#SBATCH --job-name=evoind
#SBATCH --cpus-per-task=1
#SBATCH --time=01:00:00
#SBATCH --output=evoind-%A-%a.log
#SBATCH --requeue

set -eu
exec evoind sweep "$@" \
    --shard "${SLURM_ARRAY_TASK_ID:?submit this with sbatch --array=1-N}/$SLURM_ARRAY_TASK_COUNT" \
    --workers "${SLURM_CPUS_PER_TASK:-1}"
