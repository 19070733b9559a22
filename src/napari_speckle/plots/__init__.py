"""Matplotlib figures, shared by the widgets and the command. Nothing here needs pyplot or Qt."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach(
    __name__, submodules=["fits", "movies", "series", "statistics", "style"]
)
