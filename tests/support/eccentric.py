"""Flights on eccentric orbits, with drag and thrust, for the simulated receiver."""

from itertools import pairwise

import numpy as np
from scipy.integrate import solve_ivp
from scipy.interpolate import make_interp_spline

from benchmarks.dynamics import START_NS, STEP_S, Flight
from kinorb.dynamics.field import Field
from kinorb.dynamics.path import Path
from kinorb.geodesy.arrays import length
from kinorb.geodesy.constants import EARTH_GM_M3_S2, EARTH_RADIUS_M
from kinorb.geodesy.frames import earth_axes, geodetic
from kinorb.geodesy.motion import corotation_m_s
from kinorb.geodesy.time import SECOND_NS


def eccentric_flight(
    gravity, hours, *, heights_km=(325, 1500), drag_m_s2=4e-6, scale_km=45, burns=()
):
    """Integrate an orbit that starts at its apogee, under kinorb's forces, drag and thrust.

    `drag_m_s2` is the drag at the perigee's height. A burn is its start (s), its duration (s) and
    its along-track change of velocity (m/s). The costly forces are taken along the orbit of the
    round before, so that they can be evaluated for all nodes at once.
    """
    time_s = np.arange(0, 3600 * hours + 1, STEP_S)
    time_ns = START_NS + time_s.astype(np.int64) * SECOND_NS
    axes, field = earth_axes(time_ns), Field.of(gravity, START_NS, min(gravity.degree, 120))
    perigee_m, apogee_m = EARTH_RADIUS_M + 1e3 * np.array(heights_km)
    speed_m_s = np.sqrt(2 * EARTH_GM_M3_S2 * perigee_m / apogee_m / (perigee_m + apogee_m))
    first = np.r_[apogee_m, 0, 0, 0, speed_m_s * np.cos(1.41), speed_m_s * np.sin(1.41)]
    edges_s = sorted({0, time_s[-1], *(t for at, span, _ in burns for t in (at, at + span))})

    def rate(t, state, others, thrust_m_s2):
        position_m, velocity_m_s = state[:3], state[3:]
        central_m_s2 = -EARTH_GM_M3_S2 * position_m / (position_m @ position_m) ** 1.5
        forwards = velocity_m_s / (velocity_m_s @ velocity_m_s) ** 0.5
        return np.concatenate([velocity_m_s, central_m_s2 + others(t) + thrust_m_s2 * forwards])

    others_m_s2, states = np.zeros((len(time_s), 3)), np.zeros((len(time_s), 6))
    for _ in range(9):
        others, state = make_interp_spline(time_s, others_m_s2, 7), first
        for start_s, end_s in pairwise(edges_s):
            thrust = sum(change / span for at, span, change in burns if at <= start_s < at + span)
            piece = solve_ivp(
                rate, (start_s, end_s), state, "DOP853", dense_output=True, args=(others, thrust),
                rtol=1e-12, max_step=60,
            )  # fmt: skip
            inside = (time_s >= start_s) & (time_s <= end_s)
            state = piece.y[:, -1]
            if inside.any():
                states[inside] = piece.sol(time_s[inside]).T
        position_m, velocity_m_s = states[:, :3], states[:, 3:]
        unknown = np.full_like(position_m, np.nan)
        path = Path(time_ns, axes, position_m, velocity_m_s, unknown, unknown).under(field)
        height_km = geodetic(path.earth_fixed()[0])[2] / 1e3
        wind_m_s = corotation_m_s(position_m) - velocity_m_s
        drag = drag_m_s2 * np.exp((height_km.min() - height_km) / scale_km) / length(wind_m_s)
        central_m_s2 = -EARTH_GM_M3_S2 * position_m / length(position_m)[:, None] ** 3
        others_m_s2 = path.force_m_s2 - central_m_s2 + drag[:, None] * wind_m_s
    return Flight(np.hstack(path.earth_fixed()))
