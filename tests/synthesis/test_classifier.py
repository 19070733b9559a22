import numpy as np
import physical
import pytest
from scipy import fft

from napari_speckle.synthesis.classifier import Classifier


def score(real, others):
    classifier = Classifier(real)
    masked = (np.where(np.isnan(real), np.nan, other) for other in others)
    accuracy = classifier.accuracy(classifier.features(real), [*map(classifier.features, masked)])
    return accuracy, classifier.chance(len(others))


def with_random_phases(frame, rng):
    """The same histogram, and all but the same spectrum."""
    noise = fft.rfft2(np.random.default_rng(rng).normal(size=frame.shape))
    mixed = fft.irfft2(abs(fft.rfft2(frame)) * noise / abs(noise), frame.shape)
    return np.sort(frame, None)[mixed.argsort(None).argsort()].reshape(frame.shape)


@pytest.mark.parametrize("side", [64, 256])
def test_frames_of_one_instrument_are_at_chance(side):
    scores = []
    for seed in range(6):
        real, *others = physical.frames(4, (side, side), grain=(3, 3), noise=0.1, rng=seed)
        accuracy, threshold = score(real, others)
        assert accuracy <= threshold
        scores.append(accuracy)
    assert np.mean(scores) == pytest.approx(0.5, abs=10 / side)


@pytest.mark.parametrize("missing", [0, 0.1])
def test_texture_alone_gives_a_frame_away(missing):
    real, *others = physical.frames(4, (256, 256), grain=(3, 3), noise=0.1)
    real[np.random.default_rng(0).random(real.shape) < missing] = np.nan
    assert score(real, [with_random_phases(other, k) for k, other in enumerate(others)])[0] > 0.95
    assert score(real, others)[0] < 0.62


def test_a_tiny_frame_is_not_judged():
    assert not Classifier(next(physical.frames(1, (30, 40)))).usable
