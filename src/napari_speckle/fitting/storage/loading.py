"""Reading saved fits of every version."""

import json
from os import PathLike
from pathlib import Path

from ...images import check_count
from ..result import Fit

LARGEST_FILE = 2**31  # bytes


def load(path: str | PathLike[str]) -> Fit:
    """Read a fit that `Fit.save` wrote, in this release or an earlier one.

    It has the original's estimates and draws the same speckle, on the scene if that was saved.

    Raises
    ------
    ValueError
        If the file is no saved fit, is damaged, or is from a newer release.
    """
    # Here, so that a command or a widget that could load a fit starts without pydantic.
    from pydantic import ValidationError

    from .migrations import read
    from .schema import FORMAT, VERSION, first_fault

    path = Path(path)
    if path.stat().st_size > LARGEST_FILE:
        raise ValueError(f"{path.name} is over the {LARGEST_FILE >> 30} GB limit for a saved fit.")
    try:
        document = json.loads(path.read_bytes())
    except (ValueError, RecursionError) as error:
        raise ValueError(
            f"{path.name} is damaged or not a saved fit: it is not JSON ({error})."
        ) from error
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise ValueError(f'{path.name} is not a saved fit: it lacks "format": "{FORMAT}".')
    version = document.get("version")
    if isinstance(version, int) and version > VERSION:
        raise ValueError(
            f"{path.name} has format version {version}, newer than this release reads "
            f"({VERSION}). Upgrade napari-speckle."
        )
    try:
        return read(document, check_count(version, "version"))
    except ValidationError as error:
        raise ValueError(f"{path.name} is damaged: {first_fault(error)}") from error
    except KeyError as error:
        raise ValueError(f"{path.name} is damaged: {error} is missing.") from error
    except (TypeError, ValueError, AttributeError, OverflowError, RecursionError) as error:
        raise ValueError(f"{path.name} is damaged: {error}") from error
