"""Maximisers of a noisy function in a box. They know nothing of fields."""
