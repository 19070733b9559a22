"""The disk cache of compiled kernels: fresh for all their sources, and checked before it is run.

Numba looks at a cached function's own file alone, though the code of its callees is in there too,
and pip leaves cache files behind. Numba also trusts what it reads.
"""

import hashlib
import pickle
from contextlib import suppress
from pathlib import Path
from typing import Any

import llvmlite
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.serialize import dumps

from . import fallback


def _digest(*parts: bytes) -> bytes:
    return hashlib.sha256(b"".join(hashlib.sha256(part).digest() for part in parts)).digest()


# Read on import, so that an upgrade under a running process cannot put its name on old code.
_FILES = sorted(Path(__file__).parents[1].rglob("[!.]*.py"))
_SOURCES = _digest(llvmlite.__version__.encode(), *(file.read_bytes() for file in _FILES))


class KernelCache(FunctionCache):
    """Numba's cache for one function. Whatever is wrong with it costs only a compilation."""

    def __init__(self, function: Any) -> None:
        super().__init__(function)
        stamp = self._impl.locator.get_source_stamp(), _SOURCES
        self._cache_file = _SealedFiles(self.cache_path, self._impl.filename_base, stamp)

    def load_overload(self, *arguments: Any) -> Any:
        """Return the compiled function, or None."""
        with suppress(Exception):  # a damaged pickle can raise anything
            return super().load_overload(*arguments)

    def save_overload(self, *arguments: Any) -> None:
        """Keep the compiled function, unless the disk is full or forbidden."""
        with suppress(Exception):
            super().save_overload(*arguments)

    def _index_key(self, *arguments: Any) -> tuple:
        # Code compiled after a fallback may hold plain kernels, which other processes must not get.
        return *super()._index_key(*arguments), fallback.cause() is None


class _SealedFiles(IndexDataCacheFile):
    """Machine code with a checksum, since running a damaged copy can crash or give wrong numbers.

    It covers the sources and the signature too: Numba reuses the names of data files, and writes
    the index first.
    """

    def load(self, key: tuple) -> Any:
        entry = super().load(key)
        if entry is None or entry[0] != _seal(key, entry[1]):
            return None
        return pickle.loads(entry[1])

    def save(self, key: tuple, data: Any) -> None:
        payload = dumps(data)
        entry = _seal(key, payload), payload
        try:
            super().save(key, entry)
        except Exception:  # the index is damaged: begin another
            self.flush()
            super().save(key, entry)


def _seal(key: tuple, payload: bytes) -> bytes:
    return _digest(_SOURCES, repr(key).encode(), payload)
