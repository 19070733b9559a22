"""A design matrix X whose columns are images, never formed unless asked for."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from ....images import Array


@dataclass(frozen=True)
class Profiles:
    """Columns that are outer products: each column of `along` on `axis`, times one `across`."""

    axis: int
    along: Array
    across: Array

    def facing(self, image: Array) -> Array:
        """The image with this group's axis first."""
        return image.T if self.axis else image


@dataclass(frozen=True)
class Design:
    """The columns of X: first groups of outer products, then whole images.

    Row and column effects on an r × c image take O(r² + c²) numbers here, where a dense X would
    take rc(r + c). A separable transform of the images keeps the form, so the same methods serve
    in the pixel and the frequency domain.
    """

    groups: tuple[Profiles, ...]
    images: Array  # (count, rows, columns)

    @property
    def shape(self) -> tuple[int, int]:
        """The shape of one column, as an image."""
        return self.images.shape[1], self.images.shape[2]

    @property
    def width(self) -> int:
        """The number of columns."""
        return sum(group.along.shape[1] for group in self.groups) + len(self.images)

    def apply(self, beta: Array) -> Array:
        """Xβ, as an image."""
        left, right = self.factors(beta)
        image = left @ right
        if len(self.images):
            image += np.tensordot(beta[-len(self.images) :], self.images, 1)
        return image

    def factors(self, beta: Array) -> tuple[Array, Array]:
        """Thin matrices whose product is the groups' part of Xβ."""
        pairs = [(group.along @ beta[span], group.across) for group, span in self._spans()]
        pairs = [p[::-1] if g.axis else p for g, p in zip(self.groups, pairs, strict=True)]
        left, right = (np.reshape([p[k] for p in pairs], (-1, self.shape[k])) for k in (0, 1))
        return left.T.copy(), right

    def adjoint(self, image: Array) -> Array:
        """Xᵀ times an image."""
        parts = [group.along.T @ (group.facing(image) @ group.across) for group in self.groups]
        return np.concatenate([*parts, [np.vdot(column, image) for column in self.images]])

    def gram(self, weights: Array) -> Array:
        """Xᵀ diag(weights) X."""
        result = np.empty((self.width, self.width))
        for first, rows, second, columns in self._pairs():
            facing = first.facing(weights)
            if first.axis == second.axis:
                summed = facing @ (first.across * second.across)
                block = (first.along.T * summed) @ second.along
            else:
                block = (first.along.T * second.across) @ facing
                block = block @ (second.along * first.across[:, None])
            result[rows, columns], result[columns, rows] = block, block.T
        for k, column in enumerate(self.images, self.width - len(self.images)):
            result[k] = result[:, k] = self.adjoint(weights * column)
        return result

    def leverage(self, matrix: Array) -> Array:
        """The diagonal of X · matrix · Xᵀ, as an image, for a symmetric matrix."""
        result = np.zeros(self.shape)
        for first, rows, second, columns in self._pairs():
            mixed = first.along @ matrix[rows, columns] * (1 if first is second else 2)
            facing = first.facing(result)
            if first.axis == second.axis:
                facing += np.outer((mixed * second.along).sum(axis=1), first.across * second.across)
            else:
                facing += mixed @ second.along.T * np.outer(second.across, first.across)
        separable = self.width - len(self.images)
        twice = np.where(np.arange(self.width) < separable, 2.0, 1.0)
        for k, column in enumerate(self.images, separable):
            result += column * self.apply(matrix[k] * twice)
        return result

    def dense(self) -> Array:
        """Every column as an image: shape (width, rows, columns)."""
        parts = [
            np.einsum("jk,i->kij" if group.axis else "ik,j->kij", group.along, group.across)
            for group in self.groups
        ]
        return np.concatenate([*parts, self.images])

    def mapped(self, operator: Callable[[Array, int], Array]) -> "Design":
        """Apply a separable linear map to every column.

        ``operator(values, axis)`` acts along axis −2 for the image's vertical direction and −1
        for its horizontal one.
        """

        def on(profiles: Array, axis: int) -> Array:
            return operator(profiles.T, -1).T if axis else operator(profiles, -2)

        groups = tuple(
            Profiles(g.axis, on(g.along, g.axis), on(g.across[:, None], 1 - g.axis)[:, 0])
            for g in self.groups
        )
        return Design(groups, operator(operator(self.images, -2), -1))

    def support(self) -> tuple[Array, Array]:
        """The rows and the columns outside which every column of X vanishes, to rounding."""
        used = [np.full(side, bool(len(self.images))) for side in self.shape]
        for group in self.groups:
            for axis, values in (
                (group.axis, group.along),
                (1 - group.axis, group.across[:, None]),
            ):
                size = np.abs(values)
                used[axis] |= (size > 1e-13 * size.max(axis=0)).any(axis=1)
        return np.flatnonzero(used[0]), np.flatnonzero(used[1])

    def select(self, keep: Array) -> "Design":
        """The design with only the columns where `keep` is True."""
        groups = tuple(
            Profiles(group.axis, group.along[:, keep[span]], group.across)
            for group, span in self._spans()
            if keep[span].any()
        )
        return Design(groups, self.images[keep[self.width - len(self.images) :]])

    def _spans(self) -> Iterator[tuple[Profiles, slice]]:
        start = 0
        for group in self.groups:
            yield group, slice(start, start := start + group.along.shape[1])

    def _pairs(self) -> Iterator[tuple[Profiles, slice, Profiles, slice]]:
        spans = list(self._spans())
        for k, first in enumerate(spans):
            for second in spans[k:]:
                yield *first, *second


@dataclass(frozen=True, repr=False)
class Surface:
    """An image kept small: ``left @ right``, plus `rest` where it does not factorise."""

    left: Array
    right: Array
    rest: Array | None = None

    @classmethod
    def of(cls, design: Design, beta: Array) -> "Surface":
        """The trend Xβ."""
        count = len(design.images)
        rest = np.tensordot(beta[-count:], design.images, 1) if count else None
        return cls(*design.factors(beta), rest)

    @property
    def shape(self) -> tuple[int, int]:
        """The image's shape."""
        return len(self.left), self.right.shape[1]

    def image(self) -> Array:
        """The image itself."""
        product = self.left @ self.right
        return product if self.rest is None else product + self.rest

    def mean(self) -> float:
        """Its average."""
        rest = 0.0 if self.rest is None else self.rest.mean()
        return float(self.left.mean(axis=0) @ self.right.mean(axis=1) + rest)
