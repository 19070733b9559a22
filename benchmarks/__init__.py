"""Speed, memory and fidelity, as ratios to a peer in the same run: ``python -m benchmarks``."""
