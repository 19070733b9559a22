"""The iterative engine: any mask at any size in O(n) memory, at the price of a small random error.

Solves with P are by conjugate gradients, preconditioned by the complete image's V⁻¹, so yᵀPy and
its derivatives are exact. Traces are estimated. For white noise z, a = V^½PV^½z is a projection of
z, and tr(PVᵢ) = E[aᵀ(Vᵢ/V)a]. Masking z is another projection, whose expectation is known, and
which equals a except near the mask's edges. Only their difference is left to chance.
"""

from dataclasses import replace

import numpy as np

from ..images import Array
from ..progress import report
from .basis import Basis
from .grid import Grid, Sums
from .observations import Observations
from .prior import SpectralPrior, complete_information
from .protocol import Need, Terms

FIRST_PROBES = 4
MOST_SOLVED_PARAMETERS = 4  # beyond it, curvatures come from the mask-weighted spectrum
MOST_ITERATIONS = 3000
VARIANCE_DRAWS = 32
WARM_START_BYTES = 2**28
CURVATURE_TOLERANCE = 1e-3
# Lobatto's rule on [0, 1] without its ends, which have weight 1/12 each.
PATH_NODES, PATH_WEIGHT = (0.5 - 0.05**0.5, 0.5 + 0.05**0.5), 5 / 12


class IterativeEngine:
    """The likelihood from conjugate gradients and seeded trace probes."""

    name = "iterative"
    exact = False

    def __init__(self, data: Observations, probes: int = FIRST_PROBES) -> None:
        self.data, self.probes = data, probes
        self.basis, self.grid = Basis(data.lattice.model.edges), Grid.of(data.lattice)
        self._mask = data.observed.astype(float)
        self._coverage = self.basis.coverage(data.observed)
        self._warm: dict[int, Array] = {}
        # Errors then stay far below the sampling error of a sum over the pixels.
        self._tolerance = min(1e-7, 0.01 / data.count)

    def evaluate(self, psi: Array, need: Need) -> Terms:
        data, variance = self.data, self._variance(psi)
        whitened, misfit = self._solve(variance, data.residual, True, self._tolerance, key=-1)
        weighted = self.basis.forward(whitened)
        power = np.square(variance * weighted)
        log_variance = np.log(variance)

        counts, samples = np.zeros(variance.shape), []
        for probe in range(self.probes):
            excess, solved = self._excess(variance, probe, self._tolerance, key=probe)
            count = self._counts(excess)
            samples.append(self.grid.sums(psi, count).slopes[0])
            counts += count / self.probes
        sums = self.grid.sums(psi, counts, spectrum=power)
        sums_curvatures = self._curvatures(psi, need, sums, variance, weighted, solved)

        # ln|V| is the integral over α of tr(P ln V) for the covariance V^α.
        base = np.vdot(self._counts(0.0), log_variance)
        end = np.vdot(counts, log_variance) - base
        logdet, covariance = base + end / 2, np.full((data.effects.design.width,) * 2, np.nan)
        if need == "observed":
            logdet = base + end / 12 + PATH_WEIGHT * sum(self._path(variance, log_variance, base))
            covariance = self._beta_covariance(variance)
        return Terms(
            data.dof,
            logdet + data.reml * data.effects.logdet,
            float(np.vdot(whitened, data.residual + misfit)),  # second order in the solve's error
            data.effects.least_squares(misfit),
            covariance,
            sums.slopes,
            sums_curvatures,
            np.array(samples),
        )

    def complete_information(self, psi: Array) -> Array:
        return complete_information(SpectralPrior(self.data.lattice, psi), self.data, psi)

    def predict(self, psi: Array, variance: bool) -> tuple[Array, Array | None]:
        total, ratio = self._variance(psi), self.data.lattice.split(psi)[1]
        field = total - ratio

        def smooth(image: Array, tolerance: float) -> Array:
            whitened, misfit = self._solve(total, image, True, tolerance)
            trend = self.data.effects.design.apply(self.data.effects.least_squares(misfit))
            return trend + self._filter(whitened, field)

        signal = smooth(self.data.residual, 1e-14)
        if not variance:
            return signal, None
        # The errors on simulated images, regressed pixel by pixel on errors of known variance:
        # those with every pixel seen, or with none. Away from the mask's edges the two are equal.
        known = np.where(
            self.data.observed,
            self.basis.diagonal(ratio * field / total),
            self.basis.diagonal(field),
        )
        rng, moments = np.random.default_rng(0), np.zeros((3, *signal.shape))
        for draw in range(VARIANCE_DRAWS):
            report("Prediction variance", draw / VARIANCE_DRAWS)
            truth = self.basis.inverse(np.sqrt(field) * rng.standard_normal(signal.shape))
            image = truth + np.sqrt(ratio) * rng.standard_normal(signal.shape)
            error = truth - smooth(image * self._mask, self._tolerance)
            control = truth - self._mask * (self._filter(image, field / total) if ratio else truth)
            moments += error**2, error * control, control**2
        squares, products, controls = moments
        slope = np.divide(products, controls, out=np.zeros(signal.shape), where=controls > 0)
        spread = slope**2 * known + (squares - slope * products) / (VARIANCE_DRAWS - 1)
        return signal, spread if ratio else spread * ~self.data.observed

    def _variance(self, psi: Array) -> Array:
        variance = self.grid.variance(psi)
        if self._ignores_constant:  # any value serves, and a huge one would cost digits
            variance[0, 0] = variance.flat[1:].max()
        return variance

    @property
    def _ignores_constant(self) -> bool:
        return self.data.reml and self.basis.edges == "reflect"

    def _filter(self, image: Array, spectrum: Array) -> Array:
        transformed = self.basis.forward(image)
        transformed *= spectrum
        return self.basis.inverse(transformed)

    def _project(self, image: Array, contrasts: bool) -> Array:
        """Zero the missing pixels in place and, for `contrasts`, remove what X spans."""
        image *= self._mask
        if contrasts:
            effects = self.data.effects
            beta = effects.least_squares(image)
            image -= beta[0] if len(beta) == 1 else effects.design.apply(beta)
            image *= self._mask
        return image

    def _solve(
        self,
        variance: Array,
        image: Array,
        contrasts: bool,
        tolerance: float,
        key: int | None = None,
    ) -> tuple[Array, Array]:
        """P (for `contrasts`) or V⁻¹ times an image, and the part Xβ of it that is left unfitted.

        `tolerance` is on the relative error of the quadratic form. A solve with the same `key` as
        an earlier one starts from that one's solution.
        """
        precision = 1 / variance
        misfit = image * self._mask
        solution, energy = np.zeros(image.shape), 0.0
        if key in self._warm:
            solution = self._project(self._warm[key].astype(float), contrasts)
            pushed = self._filter(solution, variance)
            factor = np.vdot(solution, misfit) / np.vdot(solution, pushed)
            energy = factor * np.vdot(solution, misfit)
            solution *= factor
            misfit -= factor * pushed
        direction, before = 0.0, 1.0
        for iteration in range(MOST_ITERATIONS):
            if iteration % 8 == 0:
                report("Solving by conjugate gradients")
            spectrum = self.basis.forward(self._project(misfit.copy(), contrasts))
            scaled = spectrum * precision
            remaining = np.vdot(spectrum, scaled)  # an upper bound on the error's energy
            if remaining <= tolerance * energy:
                break
            direction = (
                self._project(self.basis.inverse(scaled), contrasts)
                + remaining / before * direction
            )
            pushed = self._filter(direction, variance)
            length = remaining / np.vdot(direction, pushed)
            solution += length * direction
            misfit -= length * pushed
            energy, before = energy + length * remaining, remaining
        else:
            raise np.linalg.LinAlgError(
                "Conjugate gradients did not converge: the field is too smooth for this mask. "
                "Bin or crop the image."
            )
        if key is not None and (key + 2) * 4 * image.size <= WARM_START_BYTES:
            self._warm[key] = (solution / np.abs(solution).max()).astype(np.float32)
        return solution, misfit * self._mask

    def _excess(
        self, variance: Array, probe: int, tolerance: float, key: int | None = None
    ) -> tuple[Array, Array]:
        """One probe's spectrum of a² less that of its masked noise; and Pw, for its w = V^½z."""
        noise = np.random.default_rng(probe).standard_normal(variance.shape)
        image = self._filter(noise, np.sqrt(variance))
        solved = self.basis.forward(self._solve(variance, image, self.data.reml, tolerance, key)[0])
        return variance * solved**2 - self.basis.forward(noise * self._mask) ** 2, solved

    def _counts(self, excess: Array | float) -> Array:
        """How much of each frequency is observed. The total is known, so it is made exact."""
        counts = self._coverage + excess
        if self._ignores_constant:
            counts[0, 0] = 0
        return counts * (self.data.dof / counts.sum())

    def _path(self, variance: Array, log_variance: Array, base: float) -> list[float]:
        probes = range(self.probes // 2)
        return [
            np.vdot(
                self._counts(self._excess(variance**node, probe, 100 * self._tolerance)[0]),
                log_variance,
            )
            / len(probes)
            - base / len(probes)
            for node in PATH_NODES
            for probe in probes
        ]

    def _curvatures(
        self, psi: Array, need: Need, sums: Sums, variance: Array, weighted: Array, probe: Array
    ) -> Array:
        """yᵀPVᵢPVⱼPy by solves. The same form in a probe has the expectation tr(PVᵢPVⱼ)."""
        if len(psi) > MOST_SOLVED_PARAMETERS:
            return sums.curvatures(need)
        slopes = [slope * variance**2 for slope in self.grid.precision_slopes(psi)]

        def form(spectrum: Array, contrasts: bool) -> Array:
            variates = np.array([self.basis.inverse(slope * spectrum) for slope in slopes])
            solved = [
                self._solve(variance, v, contrasts, CURVATURE_TOLERANCE**2)[0] for v in variates
            ]
            return np.tensordot(variates, solved, ((1, 2), (1, 2)))

        products = sums.products.copy()
        products[1] = form(weighted, True)
        if need != "average":
            # The probe's own mask-weighted form is a control, of expectation products[0].
            control = self.grid.sums(psi, variance * probe**2).products[0]
            products[0] += form(probe, self.data.reml) - control
        return replace(sums, products=(products + products.mT) / 2).curvatures(need)

    def _beta_covariance(self, variance: Array) -> Array:
        design = self.data.effects.design
        if design.width > 4 * MOST_SOLVED_PARAMETERS:  # too many to solve for
            return np.full((design.width, design.width), np.nan)
        gram = [
            design.adjoint(self._solve(variance, column, False, CURVATURE_TOLERANCE**2)[0])
            for column in design.dense()
        ]
        return np.linalg.inv(gram)
