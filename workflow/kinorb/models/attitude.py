"""The attitude of the low orbiter, measured or nominal, as body axes in the Earth-fixed frame."""

from dataclasses import dataclass

import numpy as np

from kinorb.errors import InputError
from kinorb.formats.quaternions import Convention
from kinorb.formats.records import Origin, Quaternions
from kinorb.geodesy.arrays import Axes, Flags, Times, Vectors, dot, length, median, unit
from kinorb.geodesy.constants import EARTH_RATE_RAD_S
from kinorb.geodesy.frames import earth_axes, orbit_axes, quaternion_axes
from kinorb.geodesy.interpolation import bracket, follows_without_gap
from kinorb.geodesy.motion import spin, velocity_from_positions
from kinorb.geodesy.time import SECOND_NS, parse_time
from kinorb.models.attitude_gaps import Edge, bridge_gap, turn_rad
from kinorb.models.satellites import Satellite

_MAX_QUATERNION_GAP_NS = 60 * SECOND_NS
_RATE_SPAN_S = 10  # over which the rate of a turn is taken at the edge of a gap
_SUSPECT_TILT_DEG = 3.0  # with +Z farther than this from nadir, other conventions are tried
_NADIR_DEG = 5.0  # with +Z within this of nadir, a satellite counts as Earth-pointing


class InvertedAttitudeError(InputError):
    """An error about quaternions that fit the orbit only in a convention other than their file's.

    They are inverted, have their scalar at the other end, or refer to the other frame.
    """


@dataclass(frozen=True)
class Orientation:
    """The body axes at each time, whether they are measured, and their uncertainty."""

    axes: Axes
    measured: Flags
    sigma_rad: Vectors  # about each body axis; zero except in gaps during a manoeuvre


def nominal_axes(
    satellite: Satellite, time_ns: Times, position_m: Vectors, inertial_velocity_m_s: Vectors
) -> Axes:
    """Return the Earth-fixed body axes in nominal attitude: X along the track and Z to nadir.

    X points against the track while the satellite flies backwards. Both axes are then pitched by
    the satellite's `pitch_deg`.
    """
    radial, along, _ = orbit_axes(position_m, inertial_velocity_m_s).swapaxes(0, 1)
    for start, end in satellite.backwards:
        along[(time_ns >= parse_time(start)) & (time_ns < parse_time(end))] *= -1
    sin, cos = np.sin(np.radians(satellite.pitch_deg)), np.cos(np.radians(satellite.pitch_deg))
    x, z = cos * along - sin * radial, -cos * radial - sin * along
    return np.stack([x, np.cross(z, x), z], axis=1)


def measured_axes(attitude: Quaternions, time_ns: Times) -> tuple[Axes, Flags]:
    """Interpolate the quaternions, and return Earth-fixed body axes and flags of the covered times.

    The flags have a row for every time, and the axes only for the covered ones. A time is not
    covered outside the quaternions' span, or in a gap of over 60 s.
    """
    node_ns = attitude.time_ns
    joined = follows_without_gap(node_ns, _MAX_QUATERNION_GAP_NS * 2 // 3)
    left, covered = bracket(node_ns, joined, time_ns)
    left, time_ns = left[covered], time_ns[covered]
    right = np.minimum(left + 1, len(node_ns) - 1)
    share = (time_ns - node_ns[left]) / np.maximum(node_ns[right] - node_ns[left], 1)
    before, after = attitude.quaternion[left], attitude.quaternion[right]
    after *= np.where(dot(before, after) < 0, -1, 1)[:, None]  # q and -q are the same attitude
    celestial = quaternion_axes(unit(before + share[:, None] * (after - before)))
    return celestial @ earth_axes(time_ns).swapaxes(1, 2), covered


def orientation(
    satellite: Satellite,
    attitude: Quaternions | None,
    time_ns: Times,
    position_m: Vectors,
    inertial_velocity_m_s: Vectors,
) -> Orientation:
    """Return the satellite's attitude at each time, from the quaternions where they cover it.

    Across their gaps, the departure from nominal attitude is carried on from the gap's edges.
    Without quaternions the attitude is nominal. Raise InvertedAttitudeError for a file whose
    quaternions are not in the convention that it states.
    """
    axes = nominal_axes(satellite, time_ns, position_m, inertial_velocity_m_s)
    sigma_rad = np.zeros((len(time_ns), 3))
    if attitude is None or not len(attitude):
        return Orientation(axes, np.zeros(len(time_ns), dtype=bool), sigma_rad)
    measured, covered = measured_axes(attitude, time_ns)
    axes[covered] = measured
    for origin in attitude.origins:
        in_file = covered & (time_ns >= origin.first_ns) & (time_ns <= origin.last_ns)
        _require_stated_convention(origin, axes[in_file], time_ns[in_file], position_m[in_file])
    known = np.isfinite(position_m + inertial_velocity_m_s).all(axis=1)
    gap = known & ~covered
    if gap.any():
        path = _Trajectory(time_ns[known], position_m[known], inertial_velocity_m_s[known])
        before, after = _gap_edges(satellite, attitude, path, time_ns[gap])
        departure, sigma_rad[gap] = bridge_gap(before, after)
        axes[gap] = departure @ axes[gap]
    return Orientation(axes, covered, sigma_rad)


def body_axes(
    satellite: Satellite,
    attitude: Quaternions | None,
    time_ns: Times,
    position_m: Vectors,
    inertial_velocity_m_s: Vectors,
) -> tuple[Axes, Flags]:
    """Return the Earth-fixed body axes at each time, and flags of those that are measured.

    This is `orientation` without the uncertainty.
    """
    found = orientation(satellite, attitude, time_ns, position_m, inertial_velocity_m_s)
    return found.axes, found.measured


@dataclass(frozen=True)
class _Trajectory:
    """The satellite's Earth-fixed positions and inertial velocities, in any order of time."""

    time_ns: Times
    position_m: Vectors
    inertial_velocity_m_s: Vectors

    def state_at(self, time_ns: Times) -> tuple[Vectors, Vectors]:
        """Return the approximate position and inertial velocity at each of these times.

        The nearest known state is moved along a circle, which is good enough for directions.
        """
        order = np.argsort(self.time_ns)
        sorted_ns = self.time_ns[order]
        nearest = order[np.searchsorted(sorted_ns[:-1] + np.diff(sorted_ns) // 2, time_ns)]
        position_m, velocity_m_s = self.position_m[nearest], self.inertial_velocity_m_s[nearest]
        step_s = (time_ns - self.time_ns[nearest]) / SECOND_NS
        rate_rad_s = (length(velocity_m_s) / length(position_m))[:, None]
        sin, cos = np.sin(rate_rad_s * step_s[:, None]), np.cos(rate_rad_s * step_s[:, None])
        return (
            spin(position_m * cos + velocity_m_s / rate_rad_s * sin, -EARTH_RATE_RAD_S * step_s),
            spin(velocity_m_s * cos - position_m * rate_rad_s * sin, -EARTH_RATE_RAD_S * step_s),
        )


def _gap_edges(
    satellite: Satellite, attitude: Quaternions, path: _Trajectory, time_ns: Times
) -> list[Edge]:
    """Return two edges for times in gaps: the last measured attitude before, and the first after.

    Beyond the quaternions' ends, the missing edge repeats the other's departure from nominal.
    """

    def departure_from_nominal(at_ns: Times) -> tuple[Axes, Flags]:
        """Return the measured axes in the nominal frame where covered, and which times are."""
        measured, covered = measured_axes(attitude, at_ns)
        at_ns = at_ns[covered]
        nominal = nominal_axes(satellite, at_ns, *path.state_at(at_ns))
        return measured @ nominal.swapaxes(1, 2), covered

    edges = []
    following = np.searchsorted(attitude.time_ns, time_ns)
    for node, into_data_s in ((following - 1, -_RATE_SPAN_S), (following, _RATE_SPAN_S)):
        exists = (node >= 0) & (node < len(attitude))
        edge_ns, edge = np.unique(attitude.time_ns.take(node, mode="clip"), return_inverse=True)
        at_edge, _ = departure_from_nominal(edge_ns)
        in_data, covered = departure_from_nominal(edge_ns + into_data_s * SECOND_NS)
        rate_rad_s = np.zeros((len(edge_ns), 3))
        rate_rad_s[covered] = turn_rad(at_edge[covered], in_data) / into_data_s
        distance_s = np.where(exists, np.abs(time_ns - edge_ns[edge]) / SECOND_NS, np.inf)
        edges.append(Edge(at_edge[edge], rate_rad_s[edge], distance_s))
    return edges


def attitude_misfit_deg(
    satellite: Satellite, quaternions: Quaternions | None, time_ns: Times, position_m: Vectors
) -> float:
    """Return the median angle between measured and nominal attitude, or NaN if none is measured.

    `time_ns` must rise, and the positions are Earth-fixed.
    """
    if quaternions is None or len(time_ns) < 2:
        return float("nan")
    with np.errstate(all="ignore"):
        velocity_m_s = velocity_from_positions(time_ns, position_m)
        nominal = nominal_axes(satellite, time_ns, position_m, velocity_m_s)
    measured, covered = measured_axes(quaternions, time_ns)
    cosine = (dot(measured, nominal[covered]).sum(axis=1) - 1) / 2
    return median(np.degrees(np.arccos(cosine.clip(-1, 1))))


def _tilt_deg(axes: Axes, position_m: Vectors) -> float:
    """Return the median angle between the body's +Z axis and nadir, which no yaw changes."""
    return median(np.degrees(np.arccos(dot(axes[:, 2], -unit(position_m)).clip(-1, 1))))


def _require_stated_convention(
    origin: Origin, axes: Axes, time_ns: Times, position_m: Vectors
) -> None:
    """Raise InvertedAttitudeError if a file's quaternions are evidently in another convention.

    A tilt of +Z from nadir alone is no fault. It is one if reading the same numbers in a convention
    other than the stated one removes it.
    """
    tilt_deg = _tilt_deg(axes, position_m)
    if not tilt_deg > _SUSPECT_TILT_DEG:  # NaN passes too
        return
    stated = Convention.from_code(origin.convention)
    numbers = stated.numbers(axes, time_ns)
    tilts_deg = {
        other: _tilt_deg(other.body_axes(numbers, time_ns), position_m)
        for other in map(Convention.from_code, range(8))
    }
    # Of conventions that fit about equally well, the one nearest to the stated one is named.
    limit_deg = min(_NADIR_DEG, tilt_deg / 3, min(tilts_deg.values()) + 0.5)
    fitting = [other for other, tilt in tilts_deg.items() if tilt < limit_deg]
    if fitting:
        actual = min(fitting, key=lambda other: len(_describe_differences(stated, other)))
        raise InvertedAttitudeError(
            origin.file,
            f"the quaternions {' and '.join(_describe_differences(stated, actual))}: as given, "
            f"+Z is {tilt_deg:.0f}° from nadir, and with that corrected it is "
            f"{tilts_deg[actual]:.1f}°. Correct the file, or leave it out to use nominal attitude",
        )


def _describe_differences(stated: Convention, actual: Convention) -> list[str]:
    """Return a phrase for each way in which the actual convention differs from the stated one.

    Each phrase continues the words "the quaternions".
    """
    phrases = []
    if actual.to_body != stated.to_body:
        sense = "the frame into the body" if actual.to_body else "the body into the frame"
        phrases.append(f"are inverted (they turn {sense})")
    if actual.scalar_last != stated.scalar_last:
        order = "last, not first" if actual.scalar_last else "first, not last"
        phrases.append(f"have their scalar {order}")
    if actual.earth_fixed and not stated.earth_fixed:
        phrases.append("refer to the Earth-fixed, not the inertial frame")
    if stated.earth_fixed and not actual.earth_fixed:
        phrases.append("refer to the inertial, not the Earth-fixed frame")
    return phrases
