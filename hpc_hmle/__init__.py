"""Matérn Gaussian random fields for millions of points."""
