#!/usr/bin/env bash
# A prediction. The arguments are those of `hmle predict`.
#SBATCH --job-name=hmle-predict
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=4
#SBATCH --cpus-per-task=8
#SBATCH --mem-per-cpu=2G
#SBATCH --time=01:00:00
source "${HMLE_JOBS:?source jobs/site.sh before sbatch}/steps.sh"
(($# >= 1)) || usage "predict.sbatch DATA --model fit.json --at TARGETS -o OUT"

hmle_on "$ALL_RANKS" predict "$@"
