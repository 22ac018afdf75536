#!/usr/bin/env bash
# A fit into DIR/fit.json. Five minutes before its time limit it stops and queues itself again.
#SBATCH --job-name=hmle-fit
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=4
#SBATCH --cpus-per-task=8
#SBATCH --mem-per-cpu=2G
#SBATCH --time=04:00:00
#SBATCH --signal=USR1@300
#SBATCH --requeue
#SBATCH --open-mode=append
source "${HMLE_JOBS:?source jobs/site.sh before sbatch}/steps.sh"
(($# >= 2)) || usage "fit.sbatch DIR DATA [options of hmle fit]"

fit_or_requeue "$@"
