"""The likelihood from conjugate gradients and random probes."""
