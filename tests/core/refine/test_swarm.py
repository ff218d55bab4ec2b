import numpy as np
import pytest

from crossreg.core.errors import Cancelled
from crossreg.core.progress import Progress
from crossreg.core.refine.swarm import maximise

PEAK = np.array([0.6, -0.3, 0.2, 0.5, -0.7, 0.1])


def bowl(swarm):
    return -np.sum((swarm - PEAK[: swarm.shape[1]]) ** 2, axis=1)


@pytest.mark.parametrize("seed", range(5))
def test_settles_six_parameters(seed):
    found = maximise(bowl, np.zeros(6), np.ones(6), seed=seed)
    assert found.position == pytest.approx(PEAK, abs=0.01)
    assert found.value == bowl(found.position[None])[0]


def test_passes_the_small_peaks_that_would_hold_a_climber():
    def rippled(swarm):
        return bowl(swarm) + 0.3 * np.cos(20 * (swarm - PEAK[:2])).sum(axis=1)

    assert maximise(rippled, np.zeros(2), np.ones(2)).position == pytest.approx(PEAK[:2], abs=0.01)


def test_keeps_the_centre_when_nothing_else_has_a_score():
    found = maximise(lambda swarm: np.where((swarm == 2).all(axis=1), 1.0, np.nan), np.full(3, 2.0), np.ones(3))
    assert (found.position.tolist(), found.value) == ([2, 2, 2], 1)


def test_a_parameter_without_spread_stays():
    assert maximise(bowl, np.zeros(2), np.array([1.0, 0])).position == pytest.approx([0.6, 0], abs=1e-3)


def test_the_seed_alone_decides_the_result():
    first, again, other = (maximise(bowl, np.zeros(6), np.ones(6), seed=seed).value for seed in (1, 1, 2))
    assert first == again != other


def test_cancels():
    with pytest.raises(Cancelled):
        maximise(bowl, np.zeros(2), np.ones(2), progress=Progress(is_cancelled=lambda: True))
