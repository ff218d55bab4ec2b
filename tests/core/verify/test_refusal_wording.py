import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from crossreg.core.errors import told_apart
from crossreg.core.methods.dem.diagnosis import flat_refusal
from support import pair_of, texture

ROWS, COLUMNS = np.indices((240, 250))


@given(st.floats(0.1, 1000), st.floats(1e-9, 1))
def test_a_figure_that_falls_short_reads_lower_than_its_limit(limit, share):
    low, high = (float(text.replace(",", "")) for text in told_apart(limit * (1 - share), limit, 1))
    assert low < high


def test_figures_get_no_more_decimals_than_it_takes():
    assert [told_apart(4.62, 7.3, 1), told_apart(7.27, 7.3, 1)] == [("4.6", "7.3"), ("7.27", "7.30")]


@pytest.mark.parametrize("known", [abs(ROWS + COLUMNS - 245) < 10, abs(ROWS - 120) < 14], ids=["slanted", "level"])
@pytest.mark.parametrize(("relief", "is_flat"), [(0, True), (1, False)])
def test_a_corridor_is_flat_only_if_its_ground_is(known, relief, is_flat):
    heights = np.rint(0.05 * ROWS + 0.02 * COLUMNS + relief * 2 * np.sin(COLUMNS / 25))
    pair = pair_of(20 * texture(ROWS.shape, 1), np.where(known, heights, np.nan))
    assert [flat_refusal(pair, noise) is not None for noise in (False, True)] == [is_flat] * 2
