"""Which causes the warnings name for a change of velocity."""

from dataclasses import replace

import numpy as np

from kinorb.dynamics.check import HeightOffset, warning_texts
from kinorb.dynamics.fit import DynamicOrbit, States
from kinorb.dynamics.manoeuvres import Manoeuvre
from kinorb.geodesy.time import SECOND_NS

PERIOD_S = 5640


def warnings_of(*changes):
    """Return the warnings for along-track changes of velocity, each as (start in s, m/s)."""
    states = States.empty(position_m=(3,), velocity_m_s=(3,), covariance_m2=(3, 3))
    states = replace(states, position_m=np.array([[6.85e6, 0, 0]]))
    manoeuvres = [
        Manoeuvre(at_s * SECOND_NS, (at_s + 300) * SECOND_NS, np.array([0, along_m_s, 0]))
        for at_s, along_m_s in changes
    ]
    orbit = DynamicOrbit(states, 120, *np.zeros((4, 3)), manoeuvres)
    return warning_texts(orbit, HeightOffset(0.0, 0.01, 0.03), of_antenna=False)


def test_braking_in_each_revolution_is_one_warning_that_names_drag_and_hides_no_burn():
    pulses = [(2000 + turn * PERIOD_S, -0.002) for turn in range(3)]
    drag, burn = warnings_of(*pulses, (16000, 0.005))
    assert "by 6.0 mm/s in all: drag" in drag
    assert "5.0 mm/s more than the forces allow: a manoeuvre, or a fault" in burn


def test_drag_is_named_only_for_gentle_braking():
    assert "a manoeuvre, a peak of drag, or" in warnings_of((0, -0.002))[0]
    for along_m_s in (0.002, -0.1):
        said = warnings_of((0, along_m_s), (PERIOD_S, along_m_s))
        assert ["drag" in text for text in said] == [False, False]
