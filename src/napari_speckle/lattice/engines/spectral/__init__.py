"""The exact likelihood in a sine or cosine basis."""
