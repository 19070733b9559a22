"""The models that users choose between."""

from collections.abc import Iterable, Mapping
from dataclasses import KW_ONLY, dataclass, fields
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from scipy import sparse

from ..images import check_choice, check_count
from .graph import as_weight_matrix, is_symmetric
from .stencil import Offset, Stencil, wide_offsets

VARIANCES = ("field_variance", "noise_variance")
MAX_REACH = 32
MAX_RADIUS = 8
VERTICAL = ((-1, 0), (1, 0))
HORIZONTAL = ((0, -1), (0, 1))


class Model:
    """A field of precision K / field_variance, with or without white noise on top.

    With A = I − Σ θₖWₖ, K is A where `power` is 1 and AᵀA where it is 2.
    """

    power: ClassVar[int]
    edges: Any
    noise: bool
    neighbours: Any

    @property
    def operators(self) -> Stencil:
        """The Wₖ on a rectangle; not used where `neighbours` is given."""
        raise NotImplementedError

    def graph_operator(self) -> sparse.csr_array:
        """The one W of a model with `neighbours`."""
        return self.neighbours

    @property
    def coefficient_names(self) -> tuple[str, ...]:
        """The names of the θₖ."""
        return self.operators.names

    @cached_property
    def parameter_names(self) -> tuple[str, ...]:
        """The keys of ``params`` for this model."""
        return self.coefficient_names + VARIANCES[: 1 + self.noise]

    @property
    def quantity_names(self) -> tuple[str, ...]:
        """What can be fixed or given an interval: the parameters, and their variance ratio."""
        return self.parameter_names + ("variance_ratio",) * self.noise

    def options(self) -> dict[str, Any]:
        """The arguments that build this model again."""
        return {field.name: getattr(self, field.name) for field in fields(self)}  # type: ignore[arg-type]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    def __repr__(self) -> str:
        defaults = type(self)().options()
        if getattr(self, "radius", None):
            defaults["edges"] = "reflect"
        shown = {name: repr(value) for name, value in self.options().items()}
        if self.neighbours is not None:
            shown["neighbours"] = f"<{self.neighbours.shape[0]} sites>"
        changed = [f"{name}={text}" for name, text in shown.items() if text != repr(defaults[name])]
        return f"{type(self).__name__}({', '.join(changed)})"

    @cached_property
    def _key(self) -> tuple[Any, ...]:
        graph = self.neighbours
        parts = () if graph is None else (graph.indptr, graph.indices, graph.data)
        return repr(self), *(part.astype(float).tobytes() for part in parts)

    def _set(self, name: str, value: Any) -> None:
        object.__setattr__(self, name, value)

    def _check_flags(self, *names: str) -> None:
        for name in names:
            if not isinstance(value := getattr(self, name), bool | np.bool_):
                raise TypeError(f"{name} must be True or False, not {value!r}.")
            self._set(name, bool(value))


@dataclass(frozen=True, eq=False, repr=False)
class _Autoregression(Model):
    anisotropic: bool = False
    edges: str | None = None
    noise: bool = True
    _: KW_ONLY
    radius: int | None = None
    oblique: bool = False
    stencil: Mapping[str, Iterable[Offset]] | None = None
    neighbours: Any = None

    def __post_init__(self) -> None:
        self._check_flags("anisotropic", "noise", "oblique")
        given = [n for n in ("radius", "stencil", "neighbours") if getattr(self, n) is not None]
        given += ["anisotropic"] * self.anisotropic
        if len(given) > 1:
            raise ValueError(f"{' and '.join(given)} each set the neighbours: give only one.")
        if self.edges is None:
            self._set("edges", "zero" if self.radius is None else "reflect")
        check_choice(self.edges, "edges", ("zero", "reflect"))
        if self.radius is not None:
            self._set("radius", check_count(self.radius, "radius", maximum=MAX_RADIUS))
        elif self.oblique:
            raise ValueError("oblique applies to wide stencils: give a radius too.")
        if self.stencil is not None:
            self._set("stencil", _checked_stencil(self.stencil))
        if self.neighbours is not None:
            if self.edges != "zero":
                raise ValueError("A neighbour matrix has no edges to reflect: leave edges out.")
            self._set("neighbours", as_weight_matrix(self.neighbours))

    @cached_property
    def operators(self) -> Stencil:
        groups: Mapping[str, Iterable[Offset]] = {"rho": VERTICAL + HORIZONTAL}
        if self.anisotropic:
            groups = {"rho_vertical": VERTICAL, "rho_horizontal": HORIZONTAL}
        elif self.radius is not None:
            groups = wide_offsets(self.radius, self.oblique)
        elif self.stencil is not None:
            groups = self.stencil
        return Stencil.from_offsets({name: dict.fromkeys(groups[name], 1.0) for name in groups})


class SAR(_Autoregression):
    """The simultaneous autoregression of the speckle paper: u = ρWu + ε, plus white noise.

    Parameters
    ----------
    anisotropic : bool
        Fit ``rho_vertical`` (between rows) and ``rho_horizontal`` instead of one ``rho``.
    edges : {"zero", "reflect"}, optional
        Drop or mirror the neighbours outside the image. "zero", unless `radius` is given.
    noise : bool
        Add white noise of variance ``noise_variance`` to the field.
    radius : int, optional
        Use every offset up to this in each axis, with a coefficient ``rho_{di}_{dj}`` for each
        (|di|, |dj|).
    oblique : bool
        With `radius`, give (di, dj) and (di, −dj) coefficients of their own.
    stencil : dict, optional
        Parameter names, each with its list of (di, dj) offsets. It need not be symmetric.
    neighbours : sparse matrix, optional
        W itself, with a row for each site; the sites of an image are numbered row by row.

    Examples
    --------
    >>> SAR(stencil={"rho": [(1, 0), (-1, 0), (0, -1)]}).parameter_names
    ('rho', 'field_variance', 'noise_variance')
    """

    power = 2


class CAR(_Autoregression):
    """The conditional autoregression, of precision (I − ρW) / field_variance, plus white noise.

    It takes the options of `SAR`, but W must be symmetric.
    """

    power = 1

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.operators.point_symmetric:
            raise ValueError(
                "A CAR stencil must be symmetric: list (-di, -dj) with each (di, dj), or use SAR."
            )
        if self.neighbours is not None and not is_symmetric(self.neighbours):
            raise ValueError("A CAR neighbour matrix must be symmetric. Use SAR for this one.")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Laplacian(Model):
    """The GMRF paper's model, of precision (I + φH) / field_variance, H the graph Laplacian.

    Parameters
    ----------
    weights : (float, float)
        The similarity of vertical and of horizontal neighbours in an image.
    neighbours : sparse matrix, optional
        Symmetric, non-negative similarities between sites, instead of `weights`.
    noise : bool
        Add white noise of variance ``noise_variance`` to the field.
    """

    power = 1
    edges = "reflect"  # mirrored, a missing neighbour cancels its share of the diagonal

    weights: tuple[float, float] = (1.0, 1.0)
    neighbours: Any = None
    noise: bool = False

    def __post_init__(self) -> None:
        self._check_flags("noise")
        if np.shape(self.weights) != (2,) or not all(0 < w < np.inf for w in self.weights):
            raise ValueError(
                "weights must be two positive numbers, vertical and horizontal. "
                "Give a matrix of weights as neighbours."
            )
        self._set("weights", tuple(map(float, self.weights)))
        if self.neighbours is not None:
            if self.weights != (1.0, 1.0):
                raise ValueError("Give weights or neighbours, not both.")
            self._set("neighbours", as_weight_matrix(self.neighbours))
            if not is_symmetric(self.neighbours) or self.neighbours.data.min() < 0:
                raise ValueError("A Laplacian needs symmetric, non-negative neighbour weights.")

    @cached_property
    def operators(self) -> Stencil:
        vertical, horizontal = self.weights
        minus_h = dict.fromkeys(VERTICAL, vertical) | dict.fromkeys(HORIZONTAL, horizontal)
        return Stencil.from_offsets({"phi": minus_h | {(0, 0): -2 * (vertical + horizontal)}})

    def graph_operator(self) -> sparse.csr_array:
        return sparse.csr_array(self.neighbours - sparse.diags_array(self.neighbours.sum(axis=1)))


def _checked_stencil(stencil: Any) -> dict[str, tuple[Offset, ...]]:
    if not isinstance(stencil, Mapping):
        raise TypeError('stencil must map names to offsets, as in {"rho": [(0, 1), (0, -1)]}.')
    if not stencil:
        raise ValueError("The stencil is empty: give at least one parameter.")
    checked, seen = {}, {(0, 0)}
    for name, listed in stencil.items():
        if not isinstance(name, str) or name in (*VARIANCES, "variance_ratio", "mean"):
            raise ValueError(f"{name!r} cannot name a stencil parameter. Choose another string.")
        offsets = np.asarray(list(listed))
        if offsets.ndim != 2 or offsets.shape[1] != 2 or offsets.dtype.kind not in "iu":
            raise ValueError(f"The offsets of {name!r} must be a list of (di, dj) whole numbers.")
        if np.abs(offsets).max() > MAX_REACH:
            raise ValueError(f"The offsets of {name!r} reach past the limit of {MAX_REACH} pixels.")
        checked[name] = tuple((int(di), int(dj)) for di, dj in offsets)
        for offset in checked[name]:
            if offset in seen:
                raise ValueError(f"The offset {offset} of {name!r} is the pixel itself or repeats.")
            seen.add(offset)
    return checked
