"""Fit Gaussian lattice models to speckle images by ReML, and simulate new speckle.

Names load on first use, so that importing this package or its kernels stays light.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
__version__ = "0.1.0"
