"""The Helmert transformation of positions from one realisation of the ITRS into another."""

import re

import numpy as np

from kinorb.geodesy.arrays import Times, Vectors
from kinorb.geodesy.frames import ARCSECOND_RAD
from kinorb.geodesy.time import YEAR_NS, parse_time

# IGN's "Transformation parameters from ITRF2020 to past ITRFs", with two rows for each frame: the
# values at 2015.0, and their rates per year.
# Translation (mm), scale (ppb), rotation (mas). The tests compare them with PROJ.
# fmt: off
_FROM_ITRF2020 = {
    "ITRF2020": [[  0.0,  0.0,   0.0,  0.00,  0.00,  0.00, 0.00],
                 [  0.0,  0.0,   0.0,  0.00,  0.00,  0.00, 0.00]],
    "ITRF2014": [[ -1.4, -0.9,   1.4, -0.42,  0.00,  0.00, 0.00],
                 [  0.0, -0.1,   0.2,  0.00,  0.00,  0.00, 0.00]],
    "ITRF2008": [[  0.2,  1.0,   3.3, -0.29,  0.00,  0.00, 0.00],
                 [  0.0, -0.1,   0.1,  0.03,  0.00,  0.00, 0.00]],
    "ITRF2005": [[  2.7,  0.1,  -1.4,  0.65,  0.00,  0.00, 0.00],
                 [  0.3, -0.1,   0.1,  0.03,  0.00,  0.00, 0.00]],
    "ITRF2000": [[ -0.2,  0.8, -34.2,  2.25,  0.00,  0.00, 0.00],
                 [  0.1,  0.0,  -1.7,  0.11,  0.00,  0.00, 0.00]],
    "ITRF97":   [[  6.5, -3.9, -77.9,  3.98,  0.00,  0.00, 0.36],
                 [  0.1, -0.6,  -3.1,  0.12,  0.00,  0.00, 0.02]],
    "ITRF93":   [[-65.8,  1.9, -71.3,  4.47, -3.36, -4.33, 0.75],
                 [ -2.8, -0.2,  -2.3,  0.12, -0.11, -0.19, 0.07]],
}
# fmt: on
_EPOCH_NS = parse_time("2015-01-01")
_TO_SI = np.array([1e-3, 1e-3, 1e-3, 1e-9, *[ARCSECOND_RAD / 1e3] * 3])
# The IGS's and the ILRS's frames share the datum of the ITRF of their year (EPSG 9028 to 9032 and
# 10179), and ITRF94 and 96 that of ITRF97. IGSR3 has ITRF2014's origin and axes, but its own scale.
_BY_SUFFIX = {name[-2:]: name for name in _FROM_ITRF2020} | {"94": "ITRF97", "96": "ITRF97"}
_BY_SUFFIX["R3"] = "ITRF2014"
_NAME = re.compile(r"(?:IG[SBC]|ITRF?|SLRF?|IT)[ _-]?(?:19|20|14(?=R3))?(\d\d|R3)(?:-U\d{4})?")


def itrf_of(frame: str) -> str:
    """Return the ITRF that a frame's name stands for, or "" if the name is not known.

    For example, IGb08 gives "ITRF2008", ITR14 gives "ITRF2014" and SLRF2020 gives "ITRF2020".
    """
    match = _NAME.fullmatch(frame.strip().upper())
    return _BY_SUFFIX.get(match[1], "") if match else ""


def transform_positions(position_m: Vectors, time_ns: Times, source: str, target: str) -> Vectors:
    """Transform positions from the frame named `source` into the frame named `target`.

    This is equation 4.3 of the IERS Conventions 2010. If either frame is not known, the positions
    are returned unchanged.
    """
    if not (itrf_of(source) and itrf_of(target)):
        return position_m
    at_epoch, rate = np.subtract(_FROM_ITRF2020[itrf_of(target)], _FROM_ITRF2020[itrf_of(source)])
    parameters = (at_epoch + np.outer((time_ns - _EPOCH_NS) / YEAR_NS, rate)) * _TO_SI
    translation_m, scale, rotation_rad = np.split(parameters, [3, 4], axis=1)
    return position_m + translation_m + scale * position_m + np.cross(rotation_rad, position_m)
