"""The band engine: exact for any mask, stencil or graph, through the mixed model matrix.

The mixed model equations have the matrix K + D/λ, D marking the observed sites. Scaled by S, which
is √λ on observed sites and 1 elsewhere, it becomes M = SKS + D, which stays finite at zero noise:
ln|V₀| = ln|M| − ln|K|. Bordering it with X and y comes down to solves with its factor.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from itertools import combinations_with_replacement

import numpy as np
from scipy import sparse

from ...images import Array
from ...models import Model
from ..least_squares import LeastSquares
from ..observations import Observations
from ..protocol import FLOPS, Cost, LatticeEngine, Need, Terms
from .factor import SEGMENT_BYTES, Factor
from .prior import Prior, complete_information

# M holds √λ, so derivatives by λ are taken this far from zero, relative to K's diagonal. The
# likelihood changes by about 1e-11 of itself, and ∂²/∂λ² keeps five digits.
LEAST_RATIO = 1e-11


class MixedModel:
    """The factorised M at one ψ, and the operators that it gives."""

    def __init__(self, prior: Prior, observed: Array, ratio: float) -> None:
        self.prior, self.observed, self.ratio = prior, observed[:, None], ratio
        self.scaling = np.where(self.observed, np.sqrt(ratio), 1.0)
        matrix = self.scaled(prior.matrix) + sparse.diags_array(observed * 1.0)
        self.factor = Factor(sparse.csr_array(matrix), prior.precision.bandwidth)

    def scaled(self, matrix: sparse.csr_array, derivative: int = 0) -> sparse.csr_array:
        """S · matrix · S, or a derivative of it by λ: each entry carries λ⁰, λ^½ or λ¹."""
        powers = np.array([0.0, 0.5, 1.0])
        factors = np.prod([powers - k for k in range(derivative)], axis=0) * np.ones(3)
        factors[factors != 0] *= self.ratio ** (powers - derivative)[factors != 0]
        seen = self.observed[:, 0].astype(np.intp)
        kinds = np.repeat(seen, np.diff(matrix.indptr)) + seen[matrix.indices]
        entries = (matrix.data * factors[kinds], matrix.indices, matrix.indptr)
        return sparse.csr_array(entries, shape=matrix.shape)

    def posterior(self, columns: Array) -> Array:
        """(K + D/λ)⁻¹ times some columns: the field's covariance, given the data."""
        return self.scaling * self.factor.solve(self.scaling * columns)

    def smooth(self, columns: Array) -> Array:
        """The BLUP of the field from data that are zero at unobserved sites."""
        return columns - self.posterior(self.prior.apply(columns))

    def whiten(self, smoothed: Array) -> Array:
        """V₀⁻¹ times the data that gave this BLUP."""
        return self.observed * self.prior.apply(smoothed)

    @cached_property
    def slopes(self) -> list[sparse.csr_array]:
        """Every ∂M/∂ψᵢ."""
        slopes = [self.scaled(slope) for slope in self.prior.slopes]
        noisy = self.prior.lattice.model.noise
        return [*slopes, self.scaled(self.prior.matrix, 1)] if noisy else slopes

    def logdet_slopes(self) -> Array:
        """The first derivatives of ln|V₀|."""
        slopes = np.array([self.factor.trace(slope) for slope in self.slopes])
        slopes[: len(self.prior.theta)] -= self.prior.traces()
        return slopes

    def logdet_hessian(self) -> Array:
        """The second derivatives of ln|V₀|."""
        prior, count = self.prior, len(self.prior.theta)
        hessian = -self._trace_products
        for j, i in combinations_with_replacement(range(len(hessian)), 2):
            if i < count:
                bend = self.scaled(prior.bend(i, j))
            else:
                bend = self.scaled(*((prior.slopes[j], 1) if j < count else (prior.matrix, 2)))
            hessian[i, j] = hessian[j, i] = hessian[i, j] + self.factor.trace(bend)
        hessian[:count, :count] -= prior.logdet_hessian()
        return hessian

    def trace_products(self) -> Array:
        """tr(V₀⁻¹VᵢV₀⁻¹Vⱼ).

        V₀ is linear in λ, so wherever λ takes part this is minus the Hessian. Between two θ it is
        tr[(K⁻¹ − Σ)Kᵢ(K⁻¹ − Σ)Kⱼ], Σ = SM⁻¹S, whose cross term is a trace product of K and M
        interleaved into one band.
        """
        prior, count = self.prior, len(self.prior.theta)

        def interleaved(matrix: sparse.csr_array, row: int, column: int) -> sparse.csr_array:
            place = sparse.coo_array(([1.0], ([row], [column])), shape=(2, 2))
            return sparse.csr_array(sparse.kron(matrix, place, format="csr"))

        both = interleaved(prior.matrix, 0, 0) + interleaved(self.factor.matrix, 1, 1)
        links = [interleaved(slope.multiply(self.scaling.T), 0, 1) for slope in prior.slopes]
        cross = Factor(both, 2 * prior.precision.bandwidth + 1).trace_products(
            [sparse.csr_array(link + link.T) for link in links]
        )
        products = -self.logdet_hessian()
        products[:count, :count] = (
            prior.trace_products() + self._trace_products[:count, :count] - cross
        )
        return products

    @cached_property
    def _trace_products(self) -> Array:
        return self.factor.trace_products(self.slopes)


class BandEngine(LatticeEngine):
    """The likelihood from a banded Cholesky factor; derivatives from differentiating it."""

    name = "band"
    cheap_steps = 15

    @classmethod
    def refusal(cls, model: Model, optimizer: str, complete: bool) -> str | None:
        if type(model).precision is Model.precision:
            return f'{model!r} has no sparse precision to factorise. Use engine="auto".'
        return None

    @classmethod
    def cost(cls, data: Observations, optimizer: str) -> Cost:
        lattice, columns = data.lattice, data.effects.design.width + 1
        sites, width = lattice.size, lattice.precision.bandwidth + 1
        count = lattice.coefficient_count + lattice.model.noise
        factors, band = 1 if lattice.model.is_spectral else 2, 8.0 * sites * width
        stretch = min((count + 2) * band, max(SEGMENT_BYTES, 24.0 * (count + 2) * width**2))
        vectors = columns * (count + 1) + lattice.precision.entries_a_row * (count + 2)
        memory = band * (factors + 4 * (optimizer == "fisher")) + 1.3 * stretch
        flops = 4 * sites * width * (width * factors + columns) * (count + 1)
        return Cost(flops / FLOPS + 3e-3 + 1e-7 * sites * count**2, memory + 48.0 * sites * vectors)

    def __init__(self, data: Observations) -> None:
        self.data, order = data, data.lattice.precision.order
        self._observed = data.observed.ravel()[order]
        images = np.concatenate([data.effects.design.dense(), data.residual[None]])
        self._everywhere = images.reshape(len(images), -1)[:, order].T
        self._columns = self._everywhere * self._observed[:, None]

    def evaluate(self, psi: Array, need: Need) -> Terms:
        model, smoothed, fit = self._solve(psi, need)
        contrast = np.append(-fit.beta, 1.0)
        whitened = model.whiten(smoothed)
        terms = Terms(
            self.data.dof,
            model.factor.logdet - model.prior.logdet + fit.logdet,
            float(self._columns @ contrast @ (whitened @ contrast)),
            fit.beta,
            fit.covariance,
        )
        if need == "value":
            return terms

        # Derivatives of the Gram matrix [X y]ᵀV₀⁻¹[X y], and the two ways in which it counts.
        pushed = [slope @ smoothed for slope in model.prior.slopes]
        grams = np.array(
            [smoothed.T @ push for push in pushed]
            + ([-whitened.T @ whitened] if self.data.lattice.model.noise else [])
        )
        weights = np.stack([np.pad(fit.integrated, (0, 1)), np.outer(contrast, contrast)])
        corrections = fit.corrections(grams[:, :-1, :-1], grams[:, :-1] @ contrast)
        if need == "observed":
            curvatures = self._gram_hessian(model, smoothed, pushed, weights)
            curvatures += corrections * [[[-1]], [[2]]]
            curvatures[0] += model.logdet_hessian()
        else:
            curvatures = self._gram_products(model, whitened, pushed, weights) * [[[-2]], [[1]]]
            curvatures += corrections
            curvatures[0] += model.trace_products() if need == "expected" else np.nan
        slopes = np.tensordot(weights, grams, ((1, 2), (1, 2)))
        slopes[0] += model.logdet_slopes()
        return replace(terms, slopes=slopes, curvatures=curvatures)

    def complete_information(self, psi: Array) -> Array:
        return complete_information(Prior.of(self.data.lattice, psi), self.data, psi)

    def predict(self, psi: Array, variance: bool) -> tuple[Array, Array | None]:
        model, smoothed, fit = self._solve(psi, "value")
        unexplained = self._everywhere[:, :-1] - smoothed[:, :-1]
        signal = self._as_image(smoothed[:, -1] + unexplained @ fit.beta)
        if not variance:
            return signal, None
        spread = model.scaling[:, 0] ** 2 * model.factor.inverse_diagonal()
        spread += (unexplained @ fit.covariance * unexplained).sum(axis=1)
        return signal, self._as_image(spread)

    def _as_image(self, values: Array) -> Array:
        image = np.empty(self.data.lattice.shape)
        image.flat[self.data.lattice.precision.order] = values
        return image

    def _solve(self, psi: Array, need: Need) -> tuple[MixedModel, Array, LeastSquares]:
        lattice = self.data.lattice
        prior, ratio = Prior.of(lattice, psi), lattice.split(psi)[1]
        if lattice.model.noise and need != "value":
            ratio = max(ratio, LEAST_RATIO / prior.matrix.diagonal().max())
        model = MixedModel(prior, self._observed, ratio)
        smoothed = model.smooth(self._columns)
        gram = self._columns.T @ model.whiten(smoothed)
        integrated = (len(gram) - 1) * self.data.reml
        return model, smoothed, LeastSquares.solve(gram[:-1, :-1], gram[:-1, -1], integrated)

    def _gram_hessian(
        self, model: MixedModel, smoothed: Array, pushed: list[Array], weights: Array
    ) -> Array:
        """The Gram matrix's second derivatives, contracted with each of `weights`."""
        lattice, count = self.data.lattice, len(pushed)
        size = count + lattice.model.noise
        hessian = np.zeros((2, size, size))
        hessian[:, :count, :count] = -2 * _pairings(pushed, _each(model.posterior, pushed), weights)
        if model.prior.squared:
            shifted = [operator @ smoothed for operator in lattice.precision.operators]
            hessian[:, :count, :count] += 2 * _pairings(shifted, shifted, weights)
        if lattice.model.noise:
            twice = model.smooth(whitened := model.whiten(smoothed))
            mixed = -2 * _pairings(pushed, [twice], weights)[..., 0]
            hessian[:, :count, -1] = hessian[:, -1, :count] = mixed
            hessian[:, -1:, -1:] = 2 * _pairings([whitened], [model.whiten(twice)], weights)
        return hessian

    def _gram_products(
        self, model: MixedModel, whitened: Array, pushed: list[Array], weights: Array
    ) -> Array:
        """FᵢᵀV₀⁻¹Fⱼ with Fᵢ = VᵢV₀⁻¹[X y], the note's working variates, contracted likewise."""
        variates = [-solved * model.observed for solved in _each(model.prior.solve, pushed)]
        variates += [whitened] * self.data.lattice.model.noise
        solved = _each(lambda columns: model.whiten(model.smooth(columns)), variates)
        return _pairings(variates, solved, weights)


def _each(solve: Callable[[Array], Array], blocks: list[Array]) -> list[Array]:
    """Solve for several blocks of columns in one sweep over the factor."""
    return np.hsplit(solve(np.hstack(blocks)), len(blocks))


def _pairings(lefts: list[Array], rights: list[Array], weights: Array) -> Array:
    """⟨weight, leftᵀ right⟩ for every weight, left and right."""
    width = weights.shape[1]
    products = (np.hstack(lefts).T @ np.hstack(rights)).reshape(len(lefts), width, -1, width)
    return np.tensordot(weights, products, ((1, 2), (1, 3)))
