"""Saved fits: versioned JSON, described in docs/formats.md.

`schema.py` declares today's version, with its sections in `models.py`, `measurements.py`,
`scenes.py` and `waves.py`. `migrations.py` brings every earlier version up to it. They need
pydantic, and so are imported only once a fit is saved or loaded.
"""
