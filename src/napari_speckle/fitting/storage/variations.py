"""Coefficients that vary, in a saved fit."""

from typing import Any

import numpy as np

from ...images import Array
from ...lattice.inference.variation import Variation
from ...lattice.models.basis import Basis, Classes, Splines
from .encoding import decode_array, decode_finite, decode_number


def varying_document(varying: Any) -> Any:
    """A model's `varying`. A label image is kept as its labels, and each pixel's place in them."""
    if not isinstance(varying, np.ndarray):
        return varying
    labels, index = np.unique(varying, return_inverse=True)
    return {"labels": labels.tolist(), "index": index.reshape(varying.shape).astype(np.uint8)}


def read_saved_varying(saved: Any) -> Any:
    """Undo `varying_document`."""
    if not isinstance(saved, dict):
        return saved
    labels, index = (
        decode_finite(saved["labels"], (None,)),
        decode_finite(saved["index"], (None,) * 2),
    )
    if index.dtype != np.uint8 or index.max(initial=0) >= len(labels):
        raise ValueError("A pixel's class is not among the labels.")
    return labels[index]


def variation_document(variation: Variation | None) -> dict[str, Any] | None:
    """Its fields, and those of its basis that `varying` does not give."""
    if variation is None:
        return None
    basis = vars(variation.basis)
    kept = {name: basis[name] for name in ("mixtures", "sites", "box") if name in basis}
    return vars(variation) | {"basis": kept}


def read_variation(
    saved: Any, varying: tuple[int, int] | Array, maps: tuple[int, ...]
) -> Variation:
    """The variation of a model that has one of these numbers of `maps`."""
    basis: Basis
    mixtures = decode_finite(saved["basis"]["mixtures"], (None, None))
    sites = decode_finite(saved["basis"]["sites"], (None, mixtures.shape[1]))
    if isinstance(varying, tuple):
        box, parts = decode_finite(saved["basis"]["box"], (2, 2)), varying[0] * varying[1]
        basis = Splines(mixtures, sites, varying, box)
        if not (box[:, 0] < box[:, 1]).all():
            raise ValueError("The splines' box is empty.")
    else:
        labels, index = np.unique(varying, return_inverse=True)
        index, parts = index.reshape(varying.shape).astype(np.uint8), len(labels)
        basis = Classes(mixtures, sites, tuple(labels.tolist()), index)
    coefficients = decode_finite(saved["coefficients"], (None, basis.size))
    if len(mixtures) != parts or len(coefficients) not in maps:
        raise ValueError("The maps' coefficients do not suit the model.")
    covariance = decode_array(saved["covariance"], (coefficients.size,) * 2)
    return Variation(basis, coefficients, covariance, decode_number(saved["p_value"]))
