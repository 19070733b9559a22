"""Grain on physical speckle. The long studies are in benchmarks/grains.py."""

import numpy as np
import physical
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import brentq

import napari_speckle as ns
from napari_speckle.optics import pupil_speckle

SPECKLE = pupil_speckle((128, 128), (3, 5), angle=25, mean=50, rng=0)
WIDTHS = ["grain_size", "grain_vertical", "grain_horizontal", "grain_major", "grain_minor"]


def measure(image, model=None, **options):
    """The estimator alone, with no search for a scene."""
    return ns.fit(image, model or ns.Grain(), **{"illumination": "none"} | options)


@pytest.mark.parametrize(
    ("optics", "masked"),
    [
        (("round", (3, 6), 30, 1, 0.0), False),
        (("square", (4, 3), -20, 2, 0.5), True),
        (("gaussian", (2, 4), 70, 8, 0.25), True),
    ],
)
def test_estimates_are_unbiased_and_their_errors_hold(optics, masked):
    mask = np.hypot(*(np.indices((150, 150)) - 75)) < 75 if masked else None
    fits = [measure(image, mask=mask) for image in physical.frames(40, (150, 150), *optics)]
    assert sum(fit.model.profile == optics[0] for fit in fits) >= 38
    scores = []
    for name, truth in physical.truth(*optics).items():
        values, errors = np.transpose([(f.row()[name], f.row()[f"{name}_stderr"]) for f in fits])
        if truth:
            assert values.mean() == pytest.approx(truth, rel=0.02), name
            assert 0.6 < values.std() / errors.mean() < 1.35, name
            scores += list(abs(values - truth) / errors)
    assert 0.91 < np.mean(np.less(scores, 1.96)) < 0.99


def test_it_scatters_less_than_the_plain_width():
    images = list(physical.frames(40, (120, 120), rng=1))
    ours = [[measure(image).row()[name] for name in WIDTHS[1:3]] for image in images]
    assert np.std(ours) < 0.7 * np.std([ns.stats.speckle_size(image) for image in images])


def test_the_errors_hold_between_tiles_of_real_scans(shared):
    scans = np.load(shared / "data/oct/phantom.npy")[:, 140:268]
    options = {"model": ns.Grain(), "illumination": "none"}
    tables = [ns.batch.fit_tiles(scan, 128, **options).table for scan in scans]
    for name in ("grain_vertical", "grain_horizontal", "contrast"):
        values, errors = (np.hstack([t[name + end] for t in tables]) for end in ("", "_stderr"))
        assert 0.7 < values.std(ddof=1) / np.sqrt(np.mean(errors**2)) < 1.5


def test_the_angle_and_the_coherent_background_are_those_of_the_optics():
    fit = measure(pupil_speckle((256, 256), (3, 6), angle=30, coherent_ratio=2, rng=0))
    row = fit.row()
    assert fit.model.profile == "coherent" and row["angle"] == pytest.approx(30, abs=1.5)
    expected = [6, 3, 18**0.5, 5**0.5 / 3]
    names = "grain_major", "grain_minor", "grain_size", "contrast"
    assert [row[name] for name in names] == pytest.approx(expected, rel=0.03)


@settings(max_examples=6)
@given(st.sampled_from([1e-100, 0.3, 1e100]), st.booleans())
def test_scale_and_transposition_change_nothing(gain, transposed):
    row, other = (
        measure(SPECKLE).row(),
        measure(gain * (SPECKLE.T if transposed else SPECKLE)).row(),
    )
    assert other["angle"] == pytest.approx(
        90 - row["angle"] if transposed else row["angle"], abs=0.1
    )
    for name in ("grain_size", "grain_major", "contrast"):
        assert other[name] == pytest.approx(row[name], rel=2e-3)
        assert other[f"{name}_stderr"] == pytest.approx(row[f"{name}_stderr"], rel=0.05)


def test_binning_trends_laws_and_auto_report_the_same_grain():
    image = pupil_speckle((320, 320), 8, rng=0)
    plain = measure(image).row()
    for options in (
        {"binning": 4},
        {"trend": "plane"},
        {"intensity": "empirical"},
        {"model": "auto"},
    ):
        row = measure(image, **options).row()
        for name in ("grain_size", "contrast"):
            assert row[name] == pytest.approx(plain[name], abs=2 * row[f"{name}_stderr"]), options


def test_slow_brightness_does_not_widen_the_grain_and_is_named():
    beam = np.exp(-((np.indices((200, 200)) - 100) ** 2).sum(axis=0) / 6000)
    image = pupil_speckle((200, 200), 3, rng=0) * beam
    fit, flat = measure(image), measure(image, illumination="auto")
    assert fit.row()["grain_size"] == pytest.approx(3, rel=0.02) and "uneven" in fit.warnings[0]
    assert flat.row()["contrast"] == pytest.approx(1, abs=0.04) and not flat.warnings


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("side", "grain", "cause"),
    [
        (128, 0.5, "unresolved"),
        (32, 0.7, "unresolved"),
        (128, 1, "unresolved"),
        (64, 16, "too few"),
        (64, 80, "too few"),
    ],
)
def test_a_limit_stands_in_for_what_cannot_be_measured(side, grain, cause, seed):
    fit = measure(pupil_speckle((side, side), grain, rng=seed))
    row, (low, high) = fit.row(), fit.interval("grain_size")
    assert (
        cause in row["warnings"] and np.isnan([row[name] for name in (*WIDTHS, "contrast")]).all()
    )
    assert low <= grain <= high and (low > 4 or high < 2)
    assert (row["grain_size_at_least"] == low) or (row["grain_size_at_most"] == high)


def test_one_unresolved_axis_leaves_the_other():
    row = measure(pupil_speckle((160, 160), (4, 0.7), rng=0)).row()
    assert row["grain_vertical"] == pytest.approx(4, rel=0.04) and np.isnan(row["grain_horizontal"])
    assert row["grain_size_at_most"] < 3 and row["contrast"] == pytest.approx(1, abs=0.05)


def test_beside_an_unresolved_axis_white_variance_may_be_speckle():
    fine, long = (pupil_speckle((160, 160), g, rng=k) for k, g in enumerate((0.5, (4, 0.7))))
    row = measure(image := fine + long).row()
    assert np.isnan(row["contrast"]) and row["contrast_at_least"] < 0.6
    assert row["contrast_at_most"] == pytest.approx(image.std() / image.mean(), rel=0.02)


def test_a_profile_that_does_not_match_is_named():
    mixed = pupil_speckle((400, 400), 2, rng=0) + pupil_speckle((400, 400), 8, rng=1)
    fit = measure(mixed, ns.Grain("round"))
    assert fit.misfit.kind == "misfit" and np.isnan(fit.row()["grain_size"])
    assert fit.verdict == "not reproduced"


def test_a_peak_of_no_known_profile_gets_its_plain_widths():
    fringed = pupil_speckle((256, 256), 8, rng=0) * (1 + np.cos(1.2 * np.arange(256)))
    widths = [measure(fringed).row()[name] for name in WIDTHS[1:3]]
    assert widths == pytest.approx(ns.stats.speckle_size(fringed), rel=0.04)


def test_it_says_what_it_maximises_and_refuses_what_needs_more():
    fit = measure(SPECKLE)
    assert "debiased Whittle" in repr(fit) and "not the exact" in fit.details() and not fit.exact
    value, error = fit.row()["contrast"], fit.row()["contrast_stderr"]
    assert fit.interval("contrast") == pytest.approx(
        (value - 1.96 * error, value + 1.96 * error), rel=1e-4
    )
    assert fit.robust_stderr == fit.stderr
    for call, cause in (
        (fit.predict, "cannot predict"),
        (lambda: fit.profile("tilt"), "exact likelihood"),
        (lambda: ns.compare(fit, fit), "approximate"),
        (lambda: ns.loglik(SPECKLE, fit.model, fit.params), "whittle"),
        (lambda: measure(SPECKLE, engine="band"), "no sparse precision"),
        (lambda: measure(SPECKLE[:8]), "too small"),
    ):
        with pytest.raises(ValueError, match=cause):
            call()


def test_known_noise_can_be_held():
    noisy = SPECKLE + np.random.default_rng(0).normal(0, 20, SPECKLE.shape)
    row = measure(noisy, fixed={"noise_variance": 400}).row()
    assert row["noise_variance"] == pytest.approx(400) and row["noise_variance_stderr"] < 1e-6
    assert row["grain_size"] == pytest.approx(15**0.5, rel=0.03)


@pytest.mark.parametrize("intensity", [None, "gaussian"])
def test_a_simulation_has_the_fitted_grain(intensity):
    fit = measure(SPECKLE, intensity=intensity)
    # Draws with the image's histogram have its width, but not quite the pupil's hard edge.
    again = measure(fit.simulate((500, 500), rng=0), fit.model if intensity else None).row()
    for name in ("grain_major", "grain_minor", "contrast"):
        assert again[name] == pytest.approx(fit.row()[name], rel=0.03)


def test_frames_and_their_pool():
    stack = np.array(list(physical.frames(16, (96, 96), "square", (3, 3), noise=0.3)))
    table, pooled = ns.batch.fit_frames(stack, ns.Grain()), ns.batch.fit_pooled(stack, ns.Grain())
    assert table["grain_size"][5] == pytest.approx(measure(stack[5]).row()["grain_size"])
    assert pooled.model.profile == "square" and not pooled.warnings
    row = pooled.row()
    for name, truth in (("grain_vertical", 3), ("contrast", 1), ("noise_variance", 900)):
        error = row[f"{name}_stderr"]
        assert error == pytest.approx(table[f"{name}_stderr"].mean() / 4, rel=0.25)
        assert abs(row[name] - truth) < 3 * error


def test_a_measurement_prints_its_values_or_their_limits():
    found = ns.fit(ns.optics.pupil_speckle((128, 128), 0.5, rng=0), ns.Grain(noise=False)).grain
    lines = dict(line.split(None, 1) for line in repr(found).splitlines()[1:])
    assert lines["grain_size"] == f"at most {found.limits['grain_size'][1]:.3g} pixels"
    shown = list(map(float, lines["contrast"].split("±")))
    assert shown == pytest.approx([found.values["contrast"], found.stderr["contrast"]], rel=0.05)


@pytest.mark.parametrize("seed", range(3))
def test_a_profile_that_is_narrower_than_the_measured_peak_is_passed_over(seed):
    """Weak frequencies see only the finer of two Gaussian peaks, which is 6% too narrow."""
    fine, wide = (
        next(physical.frames(1, (600, 600), "gaussian", (size, size), looks=8, rng=[seed, size]))
        for size in (8, 24)
    )
    half = brentq(lambda r: 2 ** -((r / 4) ** 2) + 0.3**2 * 2 ** -((r / 12) ** 2) - 1.09 / 2, 1, 9)
    assert measure(fine + 0.3 * wide).row()["grain_size"] == pytest.approx(2 * half, rel=0.035)


def test_a_pattern_with_a_dark_tail_gets_no_apertures_profile():
    (light,) = physical.frames(1, (200, 200), "gaussian", looks=8)
    assert [measure(each).model.profile for each in (light, 400 - light)] == [
        "gaussian",
        "flexible",
    ]


@pytest.mark.parametrize("noise", [0, 0.5])
def test_a_generic_profile_that_no_lags_can_correct_has_that_in_its_errors(noise):
    (light,) = physical.frames(1, (400, 400), grain=(2, 2), looks=2, noise=noise)
    row = measure(light, ns.Grain("flexible")).row()
    for name, truth in ("grain_size", 2), ("contrast", 0.5**0.5):
        assert abs(row[name] - truth) < 2.2 * row[f"{name}_stderr"] < 0.07 * truth


def test_a_peak_that_is_no_ellipse_has_that_in_the_widths_errors():
    """Speckle through a cross of two slits, whose peak is widest along the axes."""
    shapes = (5, 5), (3, 24), (24, 3)
    parts = [pupil_speckle((500, 500), shape, rng=k) for k, shape in enumerate(shapes)]
    row = measure(image := parts[0] + 0.6 * (parts[1] + parts[2])).row()
    for name, plain in zip(WIDTHS[1:3], ns.stats.speckle_size(image), strict=True):
        assert abs(row[name] - plain) < 3 * row[f"{name}_stderr"] < 0.3 * plain


@pytest.mark.parametrize("grain", [3.1, 3.4])
def test_a_few_lags_find_no_noise_that_the_spectrum_lacks(grain):
    (light,) = physical.frames(1, (400, 400), "square", (grain, grain))
    row = measure(light, ns.Grain("flexible")).row()
    assert row["contrast"] == pytest.approx(light.std() / light.mean(), rel=0.025)
    assert row["grain_size"] == pytest.approx(grain, rel=0.04)
