#!/usr/bin/env bash
# Each task of the array does its share of a study. The last to finish writes the whole table and figure.
#SBATCH --job-name=hmle-study
#SBATCH --nodes=1
#SBATCH --ntasks-per-node=1
#SBATCH --cpus-per-task=8
#SBATCH --mem-per-cpu=4G
#SBATCH --time=04:00:00
#SBATCH --array=1-10
#SBATCH --requeue
#SBATCH --open-mode=append
source "${HMLE_JOBS:?source jobs/site.sh before sbatch}/steps.sh"
(($# >= 2)) || usage "study.sbatch DIR NAME [options of hmle study]"
((SLURM_ARRAY_TASK_MIN == 1 && SLURM_ARRAY_TASK_MAX == SLURM_ARRAY_TASK_COUNT)) ||
  usage "--array=1-N study.sbatch DIR NAME [options of hmle study]"

hmle_on "$ALL_RANKS" study "${@:2}" --part "$SLURM_ARRAY_TASK_ID/$SLURM_ARRAY_TASK_COUNT" -o "$1"
