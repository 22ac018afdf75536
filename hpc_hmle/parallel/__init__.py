"""Every MPI call, agreed errors and the resources of a process."""
