import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from napari_speckle.kernels.windows.edges import RELAXATION, shrink_steps


@given(st.integers(2, 9), st.integers(2, 9), st.integers(0, 999))
def test_the_step_is_soft_thresholding_in_a_turned_frame(rows, columns, seed):
    rng = np.random.default_rng(seed)
    field, turn = rng.standard_normal((2, rows, columns), "f4")
    steps, debts = rng.standard_normal((2, 2, rows, columns), "f4")
    limits, links = rng.random(steps.shape, "f4"), (rng.random(steps.shape) < 0.8).astype("f4")
    frame = np.array([[np.cos(turn), np.sin(turn)], [-np.sin(turn), np.cos(turn)]])

    gradient = np.array([np.roll(field, -1, axis) - field for axis in (0, 1)])
    goal = RELAXATION * gradient + (1 - RELAXATION) * steps + debts
    cut = np.einsum("abij,bij->aij", frame, goal * links).clip(-limits, limits)
    cut = np.einsum("baij,bij->aij", frame, cut) * links
    pull = sum(np.roll(each, 1, axis) - each for axis, each in enumerate(goal - 2 * cut))

    out = np.empty_like(field)
    shrink_steps(field, limits, frame[0], links, steps, debts, out)
    for found, expected in ((debts, cut), (steps, goal - cut), (out, pull)):
        np.testing.assert_allclose(found, expected, atol=2e-5)
