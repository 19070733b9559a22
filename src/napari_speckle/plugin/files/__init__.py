"""Image files as layers and layers as files, with what each says of its pixels and axes."""

from .reading import get_reader
from .writing import write_layer

__all__ = ["get_reader", "write_layer"]
