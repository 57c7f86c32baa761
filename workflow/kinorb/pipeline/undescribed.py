"""A first orbit of a satellite that nobody has described: that of its antenna.

The data show the orbital period, and where the antenna looks. They cannot show where the centre of
mass is.
"""

from dataclasses import replace

import numpy as np

from kinorb.errors import InputError, KinorbError, warn
from kinorb.formats.records import Observations, Quaternions
from kinorb.geodesy.arrays import dot, length, median
from kinorb.geodesy.constants import EARTH_GM_M3_S2, EARTH_RADIUS_M
from kinorb.models.satellites import UNDESCRIBED, Satellite, identify_satellite
from kinorb.models.transmitters import Products
from kinorb.pipeline.files import File, Files, as_paths
from kinorb.pipeline.product_checks import check_products
from kinorb.pipeline.systems import keep_covered_systems
from kinorb.preprocess.tracks import screen_span
from kinorb.settings import Method
from kinorb.solve.arc import UnsolvableError, set_up_equations
from kinorb.solve.linearise import Receiver, States
from kinorb.solve.sky import check_sky, format_direction

_FIRST_PERIOD_S = 5700.0  # that of a height of 500 km; it serves only to get point positions
_HIGHEST_ORBIT_M = 4 * EARTH_RADIUS_M  # about that of the transmitters


def undescribed_satellite(satellite_data: File | None, offsets: Files | None) -> Satellite:
    """Return a satellite whose antenna looks up, and is the point that is solved for.

    Raises KinorbError if a description is given all the same, since it would not be applied.
    """
    if satellite_data is not None or as_paths(offsets):
        flag = "--offsets" if satellite_data is None else "--satellite-data"
        raise KinorbError(f"{flag} needs --satellite, the name of the satellite that it is for")
    return Satellite(UNDESCRIBED, _FIRST_PERIOD_S, antenna_l1_m=(0.0, 0.0, 0.0))


def describe_from_data(
    satellite: Satellite,
    observations: Observations,
    attitude: Quaternions | None,
    products: Products,
    method: Method,
    span_ns: tuple[int, int],
) -> Satellite:
    """Return the satellite with the period and boresight that its point positions show.

    A warning says that the orbit will be the antenna's, and what to describe. If there are no point
    positions, the satellite is returned as it is, and the solution will say why.
    """
    _require_one_satellite(observations)
    tracks = screen_span(observations, satellite, method.screening, span_ns)
    tracks = keep_covered_systems(tracks, products)
    check_products(products, tracks)
    receiver = Receiver(satellite, attitude)
    try:
        arc = set_up_equations(tracks, products, receiver, method.solver, span_ns)
    except UnsolvableError:
        return satellite
    satellite = replace(satellite, period_s=round(orbital_period_s(arc.states)))
    if sky := check_sky(arc):
        satellite = replace(satellite, antenna_boresight=tuple(sky.boresight.round(2).tolist()))
    warn(
        "without --satellite this is the orbit of the antenna, not of the centre of mass. "
        + _advise_on_description(satellite, observations)
    )
    return satellite


def orbital_period_s(states: States) -> float:
    """Return the period of the Kepler orbit that has the states' median energy."""
    speed_m2_s2 = dot(states.inertial_velocity_m_s, states.inertial_velocity_m_s)
    inverse_axis = median(2 / length(states.position_m) - speed_m2_s2 / EARTH_GM_M3_S2)  # vis-viva
    axis_m = 1 / np.clip(inverse_axis, 1 / _HIGHEST_ORBIT_M, 1 / EARTH_RADIUS_M)
    return float(2 * np.pi * np.sqrt(axis_m**3 / EARTH_GM_M3_S2))


def _named_satellites(observations: Observations) -> list[str]:
    """Return the built-in satellites that the headers of the observations' files name."""
    found = (identify_satellite(origin.satellite) for origin in observations.origins)
    return sorted({satellite.name for satellite in found if satellite})


def _require_one_satellite(observations: Observations) -> None:
    names = _named_satellites(observations)
    if len(names) > 1:
        cause = f"this is data of {' and '.join(names)}; choose one with --satellite"
        raise InputError(observations.files, cause)


def _advise_on_description(satellite: Satellite, observations: Observations) -> str:
    """Return the sentences that say how to get the orbit of the centre of mass."""
    if names := _named_satellites(observations):
        return f"For that, give --satellite {names[0]}, which the file's header names"
    description = (
        f"period_s: {satellite.period_s:.0f}, "
        f"antenna_boresight: {format_direction(satellite.antenna_boresight)}, "
        "antenna_l1_m: [x, y, z]"
    )
    return (
        f"For that, write the line 'mysat: {{{description}}}' into a file, and give --satellite "
        "mysat --satellite-data FILE. The period and the boresight are from the data; x, y and z "
        "are the antenna's place in metres from the centre of mass: forwards, right and down"
    )
