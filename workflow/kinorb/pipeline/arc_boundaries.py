"""The jump at the boundary of two neighbouring arcs, measured without a reference orbit."""

import numpy as np

from kinorb.formats.parquet import Metadata, Table
from kinorb.formats.records import Ephemeris, Origin
from kinorb.geodesy.arrays import Times, Vectors, into_frame, length
from kinorb.geodesy.frames import orbit_axes
from kinorb.geodesy.motion import corotation_m_s
from kinorb.geodesy.time import MINUTE_NS, SECOND_NS, parse_time
from kinorb.pipeline.orbits import Orbit
from kinorb.pipeline.tables import covariance_at
from kinorb.validate.compare import DIRECTIONS

_REACH_NS = 4 * MINUTE_NS  # on each side of the boundary
# Over these eight minutes, this polynomial follows a low orbit to a few millimetres.
_DEGREE = 9
_MOST_NOISE_GAIN = 4.0  # the step's noise over a position's; without a gap at 30 s it is 2.3
_JUMP_COLUMNS = ["joint_m", *(f"joint_{name}_m" for name in DIRECTIONS)]
# The columns of an arc whose jump could not be measured.
UNMEASURED_JUMP: Metadata = dict.fromkeys([*_JUMP_COLUMNS, "joint_sigma_m"], np.nan) | {
    "joint_from": ""
}


def measure_boundary_jump(before: Table | None, orbit: Table) -> Metadata:
    """Measure the jump from the arc `before` to `orbit`, and return it as the `joint_*` columns.

    The values are NaN where the jump cannot be measured. `joint_from` is "overlap" if both arcs
    were solved at a common epoch. Otherwise it is "step": the jump is then a step in a polynomial
    through the epochs around the arc boundary, and includes their noise.
    """
    if before is None or before.metadata["end"] != orbit.metadata["start"]:
        return dict(UNMEASURED_JUMP)
    boundary_ns = parse_time(orbit.metadata["start"])
    first, second = _positions_near(before, boundary_ns), _positions_near(orbit, boundary_ns)
    if not (len(first) and len(second)):
        return dict(UNMEASURED_JUMP)
    overlaps_m = _overlap_m(before, second) + [-overlap_m for overlap_m in _overlap_m(orbit, first)]
    jump_m = np.mean(overlaps_m, axis=0) if overlaps_m else _step_m(first, second, boundary_ns)
    if jump_m is None:
        return dict(UNMEASURED_JUMP)
    sizes_m = np.append(length(jump_m), into_frame(_boundary_axes(first, second), jump_m)).tolist()
    ends_m2 = covariance_at(before, first.time_ns[-1:]) + covariance_at(orbit, second.time_ns[:1])
    return dict(zip(_JUMP_COLUMNS, sizes_m, strict=True)) | {
        "joint_sigma_m": float(np.sqrt(np.trace(ends_m2[0]))),
        "joint_from": "overlap" if overlaps_m else "step",
    }


def _positions_near(table: Table, boundary_ns: int) -> Ephemeris:
    """Return an orbit table's usable positions within four minutes of the arc boundary."""
    orbit = Orbit.from_table(table, Origin("orbit")).usable_part
    return orbit.between(boundary_ns - _REACH_NS, boundary_ns + _REACH_NS)


def _overlap_m(table: Table, neighbour: Ephemeris) -> list[Vectors]:
    """Return the neighbouring arc's position minus the one that `table` solved beyond its span.

    The list holds one vector, of the common epoch nearest to the arc boundary. It is empty if there
    is no common epoch.
    """
    stored = table.metadata.get("margins", {})
    margins = {np.datetime64(time, "ns").astype(np.int64): xyz_m for time, xyz_m in stored.items()}
    start_ns = parse_time(table.metadata["start"])
    rows = np.flatnonzero(np.isin(neighbour.time_ns, list(margins)))
    nearest = rows[np.argsort(np.abs(neighbour.time_ns[rows] - start_ns))[:1]]
    return [neighbour.position_m[row] - margins[neighbour.time_ns[row]] for row in nearest]


def _step_m(first: Ephemeris, second: Ephemeris, boundary_ns: int) -> Vectors | None:
    """Estimate the jump at the arc boundary as a step in a polynomial through both arcs.

    The result is Earth-fixed, and None where a gap leaves the step too uncertain.
    """
    time_ns: Times = np.append(first.time_ns, second.time_ns)
    smooth = np.polynomial.legendre.legvander((time_ns - boundary_ns) / _REACH_NS, _DEGREE)
    step = (time_ns >= boundary_ns).astype(float)
    unexplained = step - smooth @ np.linalg.lstsq(smooth, step)[0]
    if unexplained @ unexplained < _MOST_NOISE_GAIN**-2:
        return None
    position_m = np.vstack([first.position_m, second.position_m]) - second.position_m[0]
    return unexplained @ position_m / (unexplained @ unexplained)


def _boundary_axes(first: Ephemeris, second: Ephemeris) -> Vectors:
    """Return the radial, along-track and cross-track axes where the first arc meets the second."""
    before_m, after_m = first.position_m[-1:], second.position_m[:1]
    velocity_m_s = (after_m - before_m) / ((second.time_ns[0] - first.time_ns[-1]) / SECOND_NS)
    return orbit_axes(after_m, velocity_m_s + corotation_m_s(after_m))[0]
