"""Tables, HDF5, model files and checkpoints."""
