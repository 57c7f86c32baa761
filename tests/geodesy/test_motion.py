import numpy as np
import pytest
from numpy.testing import assert_allclose

from kinorb.geodesy.motion import corotation_m_s, velocity_from_positions
from kinorb.geodesy.time import SECOND_NS


@pytest.mark.parametrize("seconds", [[0, 30, 60], [0, 30, 60, 90, 2000, 2030, 2060]])
def test_a_force_other_than_gravity_does_not_spoil_the_velocity_at_the_ends(seconds):
    at_rest_m = np.tile([3.6e6, 0.5e6, 5.2e6], (len(seconds), 1))
    velocity_m_s = velocity_from_positions(np.array(seconds) * SECOND_NS, at_rest_m)
    assert_allclose(velocity_m_s, corotation_m_s(at_rest_m), atol=1.0)
