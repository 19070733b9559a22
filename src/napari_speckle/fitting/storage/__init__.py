"""Saved fits: versioned JSON, described in docs/formats.md."""
