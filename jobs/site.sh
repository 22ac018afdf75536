# Everything that differs between clusters. Edit this file, and `source` it before `sbatch`.
# The jobs read it again. A variable that is already set keeps its value.

# sbatch takes these from the environment:
# export SBATCH_ACCOUNT=my-project
# export SBATCH_PARTITION=compute

# The modules that the package was installed with:
# module load gcc openmpi hdf5 python

# The command, such as "$HOME/hmle-venv/bin/hmle".
: "${HMLE_PROGRAM:=hmle}"

# pmix for Open MPI, pmi2 for MPICH, cray_shasta for Cray MPICH. `srun --mpi=list` shows what there is.
: "${HMLE_MPI:=pmix}"

# Each rank keeps to cores of its own, and so to the memory near them.
: "${HMLE_BIND:=cores}"

# Seconds that the other ranks may outlive the first one to end.
: "${HMLE_LINGER:=60}"

# SLURM runs a copy of each script, which cannot tell where the original lies.
HMLE_JOBS=$(dirname "$(realpath "${BASH_SOURCE[0]:-$0}")")
export HMLE_JOBS
