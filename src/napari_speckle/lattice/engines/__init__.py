"""Likelihoods behind one protocol. Each engine says what it accepts and what it costs."""
