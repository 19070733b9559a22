"""The numbers that people quote: grain size, shape, contrast and noise, or limits on them."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from ..engines.observations import Observations
from ..engines.whittle.engine import WhittleEngine
from ..images import Array
from ..models import Grain
from ..models.grain import extents
from .estimation import assemble, unfinished
from .optimisers import Stopping
from .problem import Problem
from .profiles import Trial, choose_profile
from .robust import long_run_covariance, sandwich_root
from .solution import GRAIN_QUANTITIES, SHAPE, Measurement, Solution
from .uncertainty import NORMAL_95, covariance_root

SCORE_GRAINS = 3  # how far the pixels' scores are correlated
RESOLVED, LOOSEST = 1.25, 0.25  # the least width, in pixels, and its greatest relative error
FEWEST_ACROSS, ENOUGH_ACROSS = 8, 20
UNEVEN = 0.25  # slow variation, as a share of the speckle's variance
WIDTHS = GRAIN_QUANTITIES[:5]
Frames = Callable[[Callable[[Observations], Any]], Iterable[Any]]


def measure(
    problem: Problem,
    optimizer: str,
    stopping: Stopping,
    engine: WhittleEngine | None = None,
    frames: Frames | None = None,
) -> Solution:
    """Fit a `Grain`. An `engine` with pooled products comes with a way to visit its `frames`."""
    trial = choose_profile(problem, engine or WhittleEngine(problem.data), optimizer, stopping)
    data, at, model = trial.problem.data, trial.ascent.best, trial.model
    count = trial.engine.products.pairs[0, 0]
    reach = SCORE_GRAINS * np.maximum(extents(at.psi) / model.binning, 2)

    def scores(frame: Observations | None) -> Array:
        """The covariance of the gradient and of the pixels' sum, in one frame."""
        own = frame or data
        maps = trial.engine.score_maps(at.psi, at.scale, frame)
        maps = np.concatenate([maps, own.residual[None] / np.sqrt(at.scale)])
        return long_run_covariance(maps, own.observed, reach)

    # A last row and column join the mean, over the speckle's spread, to (ψ, ln scale).
    plain = np.pad(covariance_root(trial.ascent.objective, at), (0, 1))
    plain[-1, -1] = count**-0.5
    root = sandwich_root(plain, np.sum(list(frames(scores)), axis=0) if frames else scores(None))
    mean = data.trend[0] if len(data.trend) == 1 else data.trend_image()[data.observed].mean()
    found, warnings = _limited(trial, _quantities(trial, mean, root))
    status = "converged" if trial.ascent.converged else "not_converged"
    warnings = unfinished(trial.ascent) + warnings
    solution = assemble(trial.problem, trial.ascent, root[:-1], status, warnings, set())
    misfit = next((text for text in warnings if "does not match" in text), None)
    return replace(solution, grain=found, robust=solution.stderr, misfit=misfit)


def _ellipse(model: Grain, theta: Array) -> Array:
    """The logarithms of the size and of both widths, and two components of the elongation."""
    axes = model.axes(theta)
    squares, ways = np.linalg.eigh(axes.T @ axes)
    logs = ways * -np.log(squares) @ ways.T / 2  # the logarithm of the matrix of widths
    return np.array(
        [logs.trace() / 2, *np.log(theta[:2]), (logs[1, 1] - logs[0, 0]) / 2, -logs[0, 1]]
    )


def _quantities(trial: Trial, mean: float, root: Array) -> Measurement:
    """Every quantity with its error, by the delta method."""
    model, at = trial.model, trial.ascent.best
    theta, ratio = trial.problem.data.lattice.split(at.psi)
    centre = _ellipse(model, theta)
    moved = np.array([_ellipse(model, theta + step) for step in 1e-7 * np.eye(len(theta))])
    by_size, by_vertical, by_horizontal, *by_shape = (moved - centre).T / 1e-7 @ root[: len(theta)]
    size, shape, spread = centre[0], centre[3:], np.array(by_shape)
    length, turn = np.hypot(*shape), np.arctan2(shape[1], shape[0])
    by_length, by_turn = [[np.cos(turn), np.sin(turn)], [-np.sin(turn), np.cos(turn)]] @ spread
    # Chance alone lengthens a round grain, by √(π/2) errors, so near round that counts as error.
    chance = np.mean(np.sum(spread**2, axis=1))
    bias = np.pi / 2 * chance * np.exp(-(length**2) / (12 * chance)) if chance else 0.0
    norm = np.linalg.norm
    logs = {
        "grain_size": (size, norm(by_size)),
        "grain_vertical": (centre[1], norm(by_vertical)),
        "grain_horizontal": (centre[2], norm(by_horizontal)),
        "grain_major": (size + length, np.sqrt(norm(by_size + by_length) ** 2 + bias)),
        "grain_minor": (size - length, np.sqrt(norm(by_size - by_length) ** 2 + bias)),
    }
    found = {name: (np.exp(log), np.exp(log) * error) for name, (log, error) in logs.items()}
    # A round grain may point anywhere, and ±1.96 errors then span every angle.
    clear = length**2 > chance * NORMAL_95**2
    swing = np.degrees(norm(by_turn) / 2 / np.sqrt(length**2 - chance)) if clear else 90 / NORMAL_95
    found["angle"] = np.degrees(turn / 2), swing
    contrast = np.sqrt(at.scale) / mean if mean > 0 else np.nan
    found["contrast"] = contrast, contrast * norm(root[-2] / 2 - contrast * root[-1])
    by_noise = (root[-3] + ratio * root[-2]) * model.noise
    found["noise_variance"] = at.scale * ratio, at.scale * norm(by_noise)
    found |= zip(SHAPE, zip(shape, norm(spread, axis=1), strict=True), strict=True)
    values, stderr = ({name: float(pair[k]) for name, pair in found.items()} for k in (0, 1))
    return Measurement(f"{model!r} by the debiased Whittle likelihood", values, stderr)


def _limited(trial: Trial, found: Measurement) -> tuple[Measurement, list[str]]:
    """Put limits in the place of what the image cannot tell, and say why."""
    data, at, pixel = trial.problem.data, trial.ascent.best, trial.model.binning
    values, stderr, warnings = found.values, found.stderr, []
    sides = np.count_nonzero(data.observed.any(axis=1)), np.count_nonzero(data.observed.any(axis=0))
    across = min(np.sqrt(trial.grains), 2 * min(sides / extents(at.psi)) * pixel)
    narrow = [name for name in WIDTHS if values[name] < RESOLVED * pixel]
    loose = not stderr["grain_size"] <= LOOSEST * values["grain_size"]
    variance = data.sum_of_squares / data.count
    faint = (
        at.scale * np.sqrt(trial.grains)
        < 6 * values["noise_variance"] / (data.count / trial.grains) ** 0.5
    )
    whole = {"contrast": (np.nan, values["contrast"] * np.sqrt(variance / at.scale))}
    hidden, limits, least = [*values], {}, 1.2 * RESOLVED * pixel
    if across < FEWEST_ACROSS and not faint:
        limits = {"grain_size": (values["grain_size"] / 2, np.nan)}
        warnings.append(
            f"There are too few grains to measure: about {across:.0f} across, where "
            f"{FEWEST_ACROSS} are needed. They are at least {limits['grain_size'][0]:.3g} pixels "
            "wide. Use more of the image."
        )
    elif "grain_major" in narrow or loose or faint:
        limits = {"grain_size": (np.nan, least)} | whole
        warnings.append(
            f"The grains are unresolved: under {least:.3g} pixels wide, or lost "
            "in noise, so that speckle cannot be told from sensor noise. Magnify more or bin less."
        )
        if not trial.model.noise:
            hidden, limits = (
                [name for name in hidden if name not in ("contrast", "noise_variance")],
                limits,
            )
            del limits["contrast"]
    elif not trial.matches:
        limits = {"grain_size": (values["grain_minor"] / 2, 2 * values["grain_major"])} | whole
        warnings.append(
            f"The profile of {trial.model.kind.title} does not match the measured autocorrelation: "
            f"they differ by {trial.gap:.2f}, so the grain size is only bracketed. Mask all but "
            "one even surface, or let the profile be chosen."
        )
    else:
        hidden = [*narrow, "grain_size", *SHAPE] if narrow else []
        if narrow:
            most = np.sqrt(least * values["grain_major"])
            limits = dict.fromkeys(narrow, (np.nan, least))
            limits["grain_size"] = np.nan, most
            warnings.append(
                f"The grains are unresolved on their short axis: under {least:.3g} "
                "pixels wide. Magnify more or bin less."
            )
        warnings += _cautions(trial, values, across)
    blank = dict.fromkeys(hidden, np.nan)
    limits = {name: (float(low), float(high)) for name, (low, high) in limits.items()}
    return replace(found, values=values | blank, stderr=stderr | blank, limits=limits), warnings


def _cautions(trial: Trial, values: dict[str, float], across: float) -> list[str]:
    """What to bear in mind about estimates that stand."""
    at, cautions = trial.ascent.best, []
    if across < ENOUGH_ACROSS:
        cautions.append(f"With few grains, about {across:.0f} across, the errors are only rough.")
    if values["noise_variance"] > 2 * at.scale:
        cautions.append(
            "Most of the variance is white, and is taken for sensor noise. If it is unresolved "
            "speckle, these numbers describe the scene instead."
        )
    slow = trial.engine.background(at.scale * trial.engine.covariances(at.psi, False)[0]) / at.scale
    if slow > UNEVEN:
        cautions.append(
            f"The brightness is uneven, with {slow:.0%} of the speckle's variance. If that "
            "multiplies the speckle it raises the contrast: divide it out, or mask an even part."
        )
    if np.isnan(values["contrast"]):
        cautions.append("The mean is not positive, so there is no contrast.")
    return cautions
