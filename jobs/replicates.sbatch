#!/usr/bin/env bash
# Task i of the array draws a field with seed i, and fits it into DIR/i/fit.json.
#SBATCH --job-name=hmle-replicates
#SBATCH --nodes=1
#SBATCH --ntasks-per-node=1
#SBATCH --cpus-per-task=8
#SBATCH --mem-per-cpu=2G
#SBATCH --time=01:00:00
#SBATCH --array=1-100
#SBATCH --signal=USR1@300
#SBATCH --requeue
#SBATCH --open-mode=append
source "${HMLE_JOBS:?source jobs/site.sh before sbatch}/steps.sh"
(($# >= 5)) || usage "replicates.sbatch DIR POINTS VARIANCE LENGTH NU [options of hmle fit]"

folder=$1/$SLURM_ARRAY_TASK_ID
mkdir -p "$folder"
# A checkpoint belongs to the very data that it was made from.
if [[ ! -e $folder/checkpoint ]]; then
  draw "$folder/data.h5" "$2" "$SLURM_ARRAY_TASK_ID" --variance "$3" --length "$4" --nu "$5"
fi
fit_or_requeue "$folder" "$folder/data.h5" "${@:6}"
