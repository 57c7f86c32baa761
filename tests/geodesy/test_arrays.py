import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from kinorb.geodesy import arrays

ROWS = st.lists(st.tuples(st.integers(0, 4), st.floats(-100, 100)), min_size=1, max_size=40)


@given(ROWS)
def test_group_median_is_numpys(rows):
    group, values = map(np.array, zip(*rows, strict=True))
    expected = [np.median(values[group == g]) if g in group else np.nan for g in range(6)]
    np.testing.assert_allclose(arrays.group_median(group, values, 6), expected)


def test_running_median_passes_a_step_but_not_a_spike_and_stays_in_its_run():
    values = np.array([1.0, 1, 90, 1, 1, 5, 5, 5, 70, 70])
    starts = np.arange(10) % 8 == 0
    assert arrays.running_median(values, starts, 1).tolist() == [1, 1, 1, 1, 1, 5, 5, 5, 70, 70]
