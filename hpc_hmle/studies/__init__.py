"""The papers' experiments, and the methods that they compare with."""
