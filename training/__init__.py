"""Training of the despeckling network, on simulated speckle alone. See docs/scenes.md."""
