"""Differences from a reference orbit."""

import numpy as np

from kinorb.errors import InputError
from kinorb.formats.records import Ephemeris
from kinorb.geodesy.arrays import Times, Vectors, into_frame, length, median
from kinorb.geodesy.frames import orbit_axes
from kinorb.geodesy.time import span_text
from kinorb.validate.orbits import orbit_at

ANOTHER_ORBIT_M = 100.0  # the twins were never nearer than 400 m


def differences_m(time_ns: Times, position_m: Vectors, reference: Ephemeris) -> Vectors:
    """Orbit minus reference: radial, along-track, cross-track. NaN in the reference's gaps."""
    reference_m, velocity_m_s = orbit_at(reference, time_ns)
    difference_m = position_m - reference_m
    if np.isnan(reference_m).all():
        raise InputError(
            reference.files,
            f"the reference orbit covers {span_text(reference.time_ns)}, and cannot be "
            f"interpolated to the orbit's {span_text(time_ns)}",
        )
    if (distance_m := median(length(difference_m))) > ANOTHER_ORBIT_M:
        # A frame that does not spin leaves Z nearly as it is; precession tilts it by little.
        same_z = median(np.abs(difference_m[:, 2])) < distance_m / 50
        cause = "it is in an inertial frame" if same_z else "it is that of another satellite"
        raise InputError(
            reference.files, f"the reference orbit is {distance_m / 1e3:.1f} km away: {cause}"
        )
    return into_frame(orbit_axes(reference_m, velocity_m_s), difference_m)
