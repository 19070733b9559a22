"""The optimisers, written once for every engine.

All but the simplex take the best step of a quadratic model inside the parameter space, and
differ in the model's matrix.
"""

from dataclasses import dataclass, field

import numpy as np

from ...images import Array, check_choice, check_count, check_number
from ...progress import report
from ..engines.protocol import Need
from .objective import Evaluation, Objective

OPTIMIZERS = ("auto", "newton", "fisher", "ai", "em", "simplex")
CRITERIA = ("both", "step", "gradient")
NEEDS: dict[str, Need] = {"newton": "observed", "fisher": "expected"}
EM_WEIGHTS = (0.01, 0.03, 0.1, 0.3, 1.0)
PLAIN_EM_STEPS = 5
HALVINGS = 20
STALL_STEPS, STALL_GAIN = 3, 0.3  # an approximate likelihood that gains so little is at its top
# Gains in log-likelihood. Differences of values are too noisy to judge the first, a stall short of
# the second is rounding, and the third is a twentieth of a standard error.
TOO_SMALL_TO_DIFFERENCE, ROUNDING, WITHIN_MONTE_CARLO_ERROR = 1e-6, 1e-4, 1e-3
TOLERANCE = 1e-8  # unless another is asked for
NEAR = 0.01  # of a standard error: where a climb whose steps are dear may stop


@dataclass(frozen=True)
class Stopping:
    """When to stop: the ReML note's two criteria, or either, on the coordinates of `Space`.

    With no `tolerance` it is `TOLERANCE`, but an engine whose steps are dear stops when `NEAR`.
    """

    criterion: str = "both"
    tolerance: float | None = None
    max_iterations: int = 500

    def __post_init__(self) -> None:
        check_choice(self.criterion, "criterion", CRITERIA)
        check_count(self.max_iterations, "max_iterations")
        if self.tolerance is not None:
            check_number(self.tolerance, "tolerance", above=0)

    def met(self, step: float, gradient: float) -> bool:
        """Whether a proposed step and a weighted gradient of these lengths are small enough."""
        sizes = {"step": step, "gradient": gradient, "both": max(step, gradient)}
        return sizes[self.criterion] < (self.tolerance or TOLERANCE)


@dataclass(frozen=True)
class Visit:
    """One iterate, with the two convergence criteria there."""

    optimizer: str
    psi: Array
    scale: float
    loglik: float
    step: float = np.nan
    gradient: float = np.nan


@dataclass
class Ascent:
    """A climb of one objective; `best` is where it stands."""

    objective: Objective
    stopping: Stopping
    history: list[Visit] = field(default_factory=list)
    converged: bool = False
    best: Evaluation = field(init=False)
    #: An estimate of the curvature along each coordinate that the average information lacks.
    unseen: Array | float = 0.0

    def run(self, start: Array, optimizer: str) -> "Ascent":
        """Climb from `start`, and end with the information that gives the errors.

        "auto" takes the engine's `cheap_steps` on the average information, and then Newton's. If
        the errors are to come from that information too, Newton's are only for a climb that is
        unfinished.
        """
        engine = self.objective.engine
        last = engine.last_need if optimizer == "auto" else "observed"
        if optimizer == "auto":
            finished = False
            if engine.cheap_steps:
                roughly = engine.dear and self.stopping.tolerance is None
                self.climb(start, "secant", engine.cheap_steps, roughly=roughly)
                start, finished = self.best.x, self.converged and last == "average"
            if engine.exact and engine.has_hessian and not finished:
                self.climb(start, "newton")
        elif optimizer == "simplex":
            self._simplex(start)
        else:
            self.climb(start, optimizer)
        if self.best.need != last:
            self.best = self.objective(self.best.x, last)
        return self

    def climb(
        self,
        start: Array,
        optimizer: str,
        most: int | None = None,
        gain: float = 0,
        roughly: bool = False,
    ) -> None:
        """Iterate one gradient method, for at most `most` steps or until they promise < `gain`.

        `roughly` stops it once it is `NEAR` the top.
        """
        objective, space = self.objective, self.objective.space
        if self.history:  # the last visit is about to be made again
            self.history.pop()
        allowed = self.stopping.max_iterations - len(self.history)
        allowed = allowed if most is None else min(most, allowed)
        self.best = at = objective(start, NEEDS.get(optimizer, "average"))
        negligible = 1e-16 * at.terms.dof if objective.engine.exact else WITHIN_MONTE_CARLO_ERROR
        negligible = max(negligible, objective.engine.least_gain)
        matrix, blended, stretch = at.information, 0, 1.0
        if optimizer == "secant":  # the estimate is rough, so it counts only where it would rule
            matrix = matrix + np.diag(np.where(self.unseen > matrix.diagonal(), self.unseen, 0.0))
        for iteration in range(allowed + 1):
            target, weighted = space.target(
                at.x, at.gradient, matrix if optimizer == "secant" else at.information
            )
            promise = at.gradient @ (target - at.x)
            sizes = float(np.linalg.norm(target - at.x)), float(np.linalg.norm(weighted))
            self.history.append(Visit(optimizer, at.psi, at.scale, at.loglik, *sizes))
            report(f"Iteration {len(self.history)}: log-likelihood {at.loglik:.8g}")
            self.converged = self.stopping.met(*sizes) or promise < max(negligible, gain)
            if roughly and self._is_near(target):  # the secant's matrix may be stale, so check
                self.converged |= self._is_near(space.target(at.x, at.gradient, at.information)[0])
            if iteration >= STALL_STEPS and not (objective.engine.exact or objective.engine.noisy):
                self.converged |= at.loglik - self.history[-1 - STALL_STEPS].loglik < STALL_GAIN
            if self.converged or iteration == allowed:
                return

            if optimizer == "em":
                if iteration < PLAIN_EM_STEPS:
                    matrix = objective.complete_information(at)
                target = space.target(at.x, at.gradient, matrix)[0]
            elif optimizer == "ai" and blended < 3 and (inside := self._blend(at)) is not None:
                target, blended = inside, blended + 1
            elif stretch > 1 and optimizer != "secant":
                target = space.target(at.x, at.gradient, at.information / stretch)[0]
            reached = self._line_search(at, target)
            if reached is None:
                self.converged = promise < max(ROUNDING, 10 * negligible)
                return
            step, change = reached.x - at.x, at.gradient - reached.gradient
            # A step that hardly changed the slope met far less curvature than it allowed for.
            stretch = 4 * stretch if change @ step < 0.1 * at.gradient @ step else 1.0
            matrix = _secant(matrix, step, change)
            self.best = at = reached

    def _is_near(self, top: Array) -> bool:
        """Whether a predicted top is `NEAR`: its promise is the squared distance in errors.

        A flat likelihood may yet be rising to a bound, which is worth knowing. So the step must be
        short in the coordinates too, and must neither reach a bound nor leave one.
        """
        at, space = self.best, self.objective.space
        step = top - at.x
        short = max(at.gradient @ step, step @ step) < NEAR**2
        return short and np.array_equal(space.at_bound(at.x), space.at_bound(top))

    def _blend(self, at: Evaluation) -> Array | None:
        """If the step leaves the space, one that mixes in just enough EM to stay inside.

        Blending only ever approaches a boundary, so after a few such steps the constrained step
        is taken instead, and lands on it.
        """
        space = self.objective.space

        def toward(matrix: Array) -> Array:
            return at.x + np.linalg.lstsq(matrix, at.gradient)[0]

        if space.at_bound(at.x).any() or space.contains(at.x, toward(at.information)):
            return None
        complete = self.objective.complete_information(at)
        trials = (toward((1 - w) * at.information + w * complete) for w in EM_WEIGHTS)
        return next((trial for trial in trials if space.contains(at.x, trial)), None)

    def _line_search(self, at: Evaluation, target: Array) -> Evaluation | None:
        for _ in range(HALVINGS):
            step = target - at.x
            promise = at.gradient @ step
            try:
                trial = self.objective(target, at.need)
            except np.linalg.LinAlgError:
                gain = -np.inf
            else:
                gain = trial.loglik - at.loglik
                if promise < TOO_SMALL_TO_DIFFERENCE or self.objective.engine.noisy:
                    gain = (promise + trial.gradient @ step) / 2
                if gain > 0.1 * promise and np.isfinite(trial.joint).all():
                    return trial
            if not promise > 0:
                break
            # The top of the parabola through what is known, within reason.
            shrink = np.clip(np.nan_to_num(promise / (2 * (promise - gain))), 0.2, 0.6)
            target = at.x + shrink * step
            report("Shortening the step")
        return None

    def _simplex(self, start: Array) -> None:
        """Nelder and Mead's method, restarted until a restart gains nothing."""
        from scipy.optimize import minimize

        space = self.objective.space
        self.best = self.objective(start, "value")

        def loss(x: Array) -> float:
            inside = space.pull(start, x)
            try:
                at = self.objective(inside, "value")
            except np.linalg.LinAlgError:
                return np.inf
            if at.loglik > self.best.loglik:
                self.best = at
            return -at.loglik + float(np.abs(x - inside).sum())

        def record(_: Array | None = None) -> None:
            self.history.append(Visit("simplex", self.best.psi, self.best.scale, self.best.loglik))
            report(f"Iteration {len(self.history)}: log-likelihood {self.best.loglik:.8g}")

        record()
        self.converged = not len(start)
        # Its iterations are cheap and many, so each parameter gets the whole allowance.
        allowed = self.stopping.max_iterations * len(start)
        while not self.converged and len(self.history) <= allowed:
            before, x = self.best.loglik, self.best.x
            edges = np.diag(np.where(space.logged[space.free], 0.2, np.where(x > 0, -0.02, 0.02)))
            options = {
                "initial_simplex": np.vstack([x, x + edges]),
                "maxiter": allowed - len(self.history) + 2,
                "xatol": max(self.stopping.tolerance or 0, 1e-7),  # values resolve no finer
                "fatol": np.inf,
                "adaptive": len(x) > 2,
            }
            result = minimize(loss, x, method="Nelder-Mead", callback=record, options=options)
            record()
            self.converged = result.success and self.best.loglik - before < 1e-7
        if self.converged:  # a simplex comes close to a bound without touching it
            low, high = space.box
            x = self.best.x
            self.best = self.objective(
                np.select([x < low + 1e-7, x > high - 1e-7], [low, high], x), "value"
            )


def _secant(matrix: Array, step: Array, change: Array) -> Array:
    """The BFGS update, with Powell's damping to keep the matrix positive definite."""
    pushed = matrix @ step
    curvature, seen = step @ pushed, step @ change
    if not curvature > 0:
        return matrix
    if seen < 0.01 * curvature:
        weight = 0.8 * curvature / (curvature - seen)
        change = weight * change + (1 - weight) * pushed
    return (
        matrix - np.outer(pushed, pushed) / curvature + np.outer(change, change) / (step @ change)
    )
