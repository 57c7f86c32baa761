"""The geometry of a two-way laser range, and the correction for the retroreflector."""

import numpy as np

from kinorb.geodesy.arrays import Scalars, Vectors, length
from kinorb.geodesy.constants import EARTH_RATE_RAD_S, SPEED_OF_LIGHT_M_S
from kinorb.geodesy.motion import spin

# GFZ's array on CHAMP, GRACE and Swarm: four prisms, 45° from +Z, at azimuths 45°, 135°, ...
# Its figures are those of GFZ's manual GFO-MA-GFZ-LR-0001, equation 2, at second hand.
_PRISM_AXES = np.array([[x, y, np.sqrt(2)] for x in (1, -1) for y in (1, -1)]) / 2
_GROUP_INDEX = ([425e-9, 532e-9, 850e-9, 1064e-9], [1.5064, 1.4853, 1.4657, 1.4624])
_PRISM_CUT_OFF_RAD = 0.85
_FACE_M, _DEPTH_M = 0.0474, 0.0280  # reference point to a prism's face, and face to vertex


def legs_m(station_m: Vectors, reflector_m: Vectors) -> tuple[Scalars, Scalars]:
    """Return the lengths of a laser pulse's upward path and of its downward path.

    Both positions are Earth-fixed, with the reflector at the time of the bounce. The station turns
    with the Earth while the pulse travels.
    """
    turn_rad = EARTH_RATE_RAD_S * length(reflector_m - station_m) / SPEED_OF_LIGHT_M_S
    up_m, down_m = (length(reflector_m - spin(station_m, sign * turn_rad)) for sign in (-1, 1))
    return up_m, down_m


def prism_correction_m(station_in_body: Vectors, wavelength_m: Scalars) -> Scalars:
    """Return the correction to add to a measured range to GFZ's four-prism retroreflector.

    It refers the range to the array's reference point. `station_in_body` is the unit vector to the
    station, in the satellite's body frame.
    """
    cos = np.maximum((station_in_body @ _PRISM_AXES.T).max(axis=1), np.cos(_PRISM_CUT_OFF_RAD))
    index = np.interp(wavelength_m, *_GROUP_INDEX)
    return _FACE_M * cos - _DEPTH_M * np.sqrt(index**2 - 1 + cos**2)
