"""Kernels, metrics and parameters."""
