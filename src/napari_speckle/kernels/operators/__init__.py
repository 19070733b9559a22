"""What `kernels.jax` and `kernels.torch` share: operators on NumPy arrays, with reverse passes."""
