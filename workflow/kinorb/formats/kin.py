"""Kinematic positions with their cofactors, in the KIN format of the Bernese GNSS Software."""

import numpy as np

from kinorb.errors import warn
from kinorb.formats.records import Ephemeris
from kinorb.geodesy.arrays import Labels, Scalars
from kinorb.geodesy.time import GPS_START_NS, SECOND_NS, WEEK_NS, iso

GOOD, FEW_SATELLITES, SCREENED_OUT, NO_POSITION = "K", "S", "G", "X"
_UNIT_SIGMA_M = 0.01  # the header's RMS, so that the cofactors are in square centimetres
_COFACTORS = ([0, 1, 2, 0, 0, 1], [0, 1, 2, 1, 2, 2])  # xx, yy, zz, xy, xz, yz


def write_kin(
    orbit: Ephemeris,
    covariance_m2: Scalars,
    flags: Labels,
    *,
    name: str,
    frame: str,
    title: str,
    part: str = "",
) -> bytes:
    """Return one satellite's positions and their 3 x 3 covariances as the bytes of a KIN file.

    The orbit must be in order of time. What is NaN is written as zero. `part` says which covariance
    it is, at the end of the title's line. `flags` has each epoch's letter of quality, such as GOOD.
    `name` fills the column of the station's name, and `frame` the datum in the header.
    """
    lines = [
        f"{title[:63]:63} {part[:16]:16}",
        "-" * 80,
        f"LOCAL GEODETIC DATUM: {frame[:16]:16}  EPOCH: {iso(orbit.time_ns[0]).replace('T', ' ')}",
        f"{'':92}RMS={_UNIT_SIGMA_M:10.6f}",
        f" STATION NAME     WEEK  SECONDS{'X (M)':>13}{'Y (M)':>15}{'Z (M)':>15}    F",
        "",
    ]
    week, rest_ns = np.divmod(orbit.time_ns - GPS_START_NS, WEEK_NS)
    width, decimals = 8, 1
    if (rest_ns % (SECOND_NS // 10)).any():
        width, decimals = 16, 9
        warn(
            "the orbit's times have more decimals than KIN's columns hold, so the seconds are "
            "written wider. GROOPS reads that; for a reader of fixed columns, export SP3"
        )
    cofactors = np.nan_to_num(covariance_m2[:, *_COFACTORS]) / _UNIT_SIGMA_M**2
    columns = week, rest_ns / SECOND_NS, np.nan_to_num(orbit.position_m), flags, cofactors
    for week_number, second, (x, y, z), flag, elements in zip(
        *(c.tolist() for c in columns), strict=True
    ):
        lines.append(
            f" {name[:16]:16} {week_number:4d} {second:{width}.{decimals}f} "
            f"{x:15.4f}{y:15.4f}{z:15.4f} {flag}   {''.join(map(_format_cofactor, elements))}"
        )
    return "\n".join([*lines, ""]).encode("ascii", errors="replace")


def _format_cofactor(value: float) -> str:
    """Format a cofactor in 13 columns that start with a blank.

    GROOPS needs that blank, so a large cofactor gets an exponent, which Fortran reads.
    """
    return f"{value:13.5f}" if abs(value) < 99_999 else f"{value:13.4E}"
