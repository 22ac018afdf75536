"""Timed runs. Start each from the checkout, as in `python -m benchmarks.peers`, with nothing else running."""
