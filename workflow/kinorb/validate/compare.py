"""An orbit's differences from a reference orbit, and the cause if the two are far apart."""

import numpy as np

from kinorb.errors import InputError, warn
from kinorb.formats.records import Ephemeris
from kinorb.geodesy.arrays import Integers, Times, Vectors, into_frame, length, median
from kinorb.geodesy.constants import EARTH_RATE_RAD_S
from kinorb.geodesy.frames import earth_axes, orbit_axes
from kinorb.geodesy.motion import spin
from kinorb.geodesy.time import span_text
from kinorb.validate.orbits import orbit_at
from kinorb.validate.shifts import Shift, find_time_shift

DIRECTIONS = ("radial", "along", "cross")
ANOTHER_ORBIT_M = 100.0  # the twins were never nearer than 400 m
_SUSPECT_M = 0.5  # from this median distance on, a time shift that explains it is warned of
_SHIFTED_M = 5.0  # from this one on, such a shift is refused


def differences_m(time_ns: Times, position_m: Vectors, reference: Ephemeris) -> Vectors:
    """Return orbit minus reference at each time: radial, along-track and cross-track.

    The differences are NaN in the reference's gaps. A reference that is evidently not the same
    orbit raises InputError.
    """
    reference_m, velocity_m_s = orbit_at(reference, time_ns)
    difference_m = position_m - reference_m
    if not median(length(difference_m)) < _SUSPECT_M:
        _require_same_orbit(time_ns, position_m, reference, reference_m)
    return into_frame(orbit_axes(reference_m, velocity_m_s), difference_m)


def distance_text(distance_m: float) -> str:
    """Return a distance as a text such as "12.3 m" or "4.5 km"."""
    return f"{distance_m / 1e3:.1f} km" if distance_m >= 1e3 else f"{distance_m:.1f} m"


def _require_same_orbit(
    time_ns: Times, position_m: Vectors, reference: Ephemeris, reference_m: Vectors
) -> None:
    """Raise InputError, with the likely cause, if the reference is not this same orbit.

    That is so if it is far away, shifted in time, or of another span. A shift in time that moves it
    by only a few metres gets a warning. `reference_m` is the reference at `time_ns`.
    """

    def misfit_m(rows: Integers, shift_ns: Times) -> Vectors:
        """Return the positions of these rows minus the reference at their shifted times."""
        return position_m[rows] - orbit_at(reference, time_ns[rows] + shift_ns)[0]

    distance_m = median(length(position_m - reference_m))
    overlap = np.isfinite(reference_m[:, 0])
    rows = np.flatnonzero(overlap) if overlap.any() else np.arange(len(time_ns))
    shift = find_time_shift(misfit_m, rows, far=not distance_m < ANOTHER_ORBIT_M)
    if distance_m > ANOTHER_ORBIT_M and not (shift.follows_the_track or overlap.all()):
        # A shift may leave little overlap, so try all the rows too.
        whole = find_time_shift(misfit_m, np.arange(len(time_ns)))
        shift = whole if whole.explains else shift
    if overlap.any():
        finding = f"the reference orbit is {distance_text(distance_m)} away"
    else:
        finding = (
            f"the reference orbit covers {span_text(reference.time_ns)}, and cannot be "
            f"interpolated to the orbit's {span_text(time_ns)}"
        )
    if shift.explains:
        finding += (
            f": it is the same orbit shifted in time, with time tags {shift.text(time_ns[0])}; "
            "check the time system and the time tags of both orbits"
        )
    elif distance_m > ANOTHER_ORBIT_M:
        cause = _explain_distance(time_ns[rows], position_m[rows], reference_m[rows], shift)
        finding += f": {cause}"
    if not distance_m < (_SHIFTED_M if shift.explains else ANOTHER_ORBIT_M):
        raise InputError(reference.files, finding)
    if shift.explains:
        warn(f"{reference.files}: {finding}")


def _explain_distance(
    time_ns: Times, position_m: Vectors, reference_m: Vectors, shift: Shift
) -> str:
    """Return the likely cause of a reference that is far away: its frame, or another satellite.

    A cause is named only if it accounts for the distance. `shift` is the time shift that fits best,
    which shows whether it is a twin on the same track.
    """
    distance_m = median(length(position_m - reference_m))

    def comes_near(other_m: Vectors, share: float) -> bool:
        """Return whether these positions miss the orbit by less than this share of the distance."""
        return median(length(position_m - other_m)) < share * distance_m

    # As complex numbers x + iy, whose angles are the turns about the Z axis.
    orbit_xy, reference_xy = (xyz_m[:, 0] + 1j * xyz_m[:, 1] for xyz_m in (position_m, reference_m))
    turn_rad = np.angle(orbit_xy * reference_xy.conj())
    common_rad = float(np.angle(np.sum(orbit_xy * reference_xy.conj())))
    if comes_near(spin(reference_m, np.full(len(time_ns), common_rad)), 0.01):
        return (
            "it is turned about the Earth's axis, as by "
            f"{abs(common_rad) / EARTH_RATE_RAD_S:.3g} s of the Earth's rotation; "
            "check the time and UT1 with which it was made Earth-fixed"
        )
    # The frames of date have the Earth's own Z axis.
    celestial_m = into_frame(earth_axes(time_ns), reference_m)
    if comes_near(celestial_m, 0.02) or comes_near(spin(reference_m, turn_rad), 1e-4):
        return "it is in an inertial frame"
    if shift.follows_the_track:
        where = "behind" if shift.late_s > 0 else "ahead"
        return (
            f"it is that of another satellite, {abs(shift.late_s):.3g} s {where} on the same track"
        )
    return (
        "no shift in time or turn of the frame explains that, so it is probably that of another "
        "satellite, or one of the two orbits is damaged"
    )
