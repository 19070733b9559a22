"""Measure speckle, separate it from its scene, fit lattice models to it, and simulate more.

Names load on first use, so that importing this package or its kernels stays light.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
__version__ = "0.3.0"
