"""Movies and volumes: a frame's simulator, driven by waves that are correlated along the stack."""
