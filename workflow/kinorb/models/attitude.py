"""The body axes of the low orbiter, measured or nominal, along Earth-fixed axes."""

import numpy as np

from kinorb.errors import InputError
from kinorb.formats.quaternions import Convention
from kinorb.formats.records import Origin, Quaternions
from kinorb.geodesy.arrays import Axes, Flags, Times, Vectors, dot, median, unit
from kinorb.geodesy.frames import earth_axes, orbit_axes, quaternion_axes
from kinorb.geodesy.interpolation import bracket, joined_nodes
from kinorb.geodesy.motion import velocity_from_positions
from kinorb.geodesy.time import SECOND_NS, parse_time
from kinorb.models.satellites import Satellite

_MAX_QUATERNION_GAP_NS = 60 * SECOND_NS
# A tilt of +Z from nadir beyond the first is looked into; one within the second is Earth-pointing.
_SUSPECT_TILT_DEG, _NADIR_DEG = 3.0, 5.0


class InvertedAttitudeError(InputError):
    """Quaternions fit the orbit only in another sense, order or frame than their file's."""


def nominal_axes(
    satellite: Satellite, time_ns: Times, position_m: Vectors, inertial_velocity_m_s: Vectors
) -> Axes:
    """X along the track (against it while the satellite flies backwards) and Z to nadir."""
    radial, along, _ = orbit_axes(position_m, inertial_velocity_m_s).swapaxes(0, 1)
    for start, end in satellite.backwards:
        along[(time_ns >= parse_time(start)) & (time_ns < parse_time(end))] *= -1
    sin, cos = np.sin(np.radians(satellite.pitch_deg)), np.cos(np.radians(satellite.pitch_deg))
    x, z = cos * along - sin * radial, -cos * radial - sin * along
    return np.stack([x, np.cross(z, x), z], axis=1)


def measured_axes(attitude: Quaternions, time_ns: Times) -> tuple[Axes, Flags]:
    """The axes at those times that the quaternions cover, and which times those are."""
    node_ns = attitude.time_ns
    joined = joined_nodes(node_ns, _MAX_QUATERNION_GAP_NS * 2 // 3)
    left, covered = bracket(node_ns, joined, time_ns)
    left, time_ns = left[covered], time_ns[covered]
    right = np.minimum(left + 1, len(node_ns) - 1)
    share = (time_ns - node_ns[left]) / np.maximum(node_ns[right] - node_ns[left], 1)
    before, after = attitude.quaternion[left], attitude.quaternion[right]
    after *= np.where(dot(before, after) < 0, -1, 1)[:, None]  # q and -q are the same attitude
    celestial = quaternion_axes(unit(before + share[:, None] * (after - before)))
    return celestial @ earth_axes(time_ns).swapaxes(1, 2), covered


def body_axes(
    satellite: Satellite,
    attitude: Quaternions | None,
    time_ns: Times,
    position_m: Vectors,
    inertial_velocity_m_s: Vectors,
) -> tuple[Axes, Flags]:
    """Measured where there are quaternions and nominal elsewhere, and which are measured.

    Raises InvertedAttitudeError for a file whose quaternions do not mean what it says.
    """
    axes = nominal_axes(satellite, time_ns, position_m, inertial_velocity_m_s)
    if attitude is None:
        return axes, np.zeros(len(time_ns), dtype=bool)
    measured, covered = measured_axes(attitude, time_ns)
    axes[covered] = measured
    for origin in attitude.origins:
        own = covered & (time_ns >= origin.first_ns) & (time_ns <= origin.last_ns)
        _require_sense(origin, axes[own], time_ns[own], position_m[own])
    return axes, covered


def attitude_misfit_deg(
    satellite: Satellite, quaternions: Quaternions | None, time_ns: Times, position_m: Vectors
) -> float:
    """The median angle between measured and nominal attitude; NaN if none is measured.

    `time_ns` rises, and the positions are Earth-fixed.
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
    """The median angle between +Z and nadir, which no yaw changes."""
    return median(np.degrees(np.arccos(dot(axes[:, 2], -unit(position_m)).clip(-1, 1))))


def _require_sense(origin: Origin, axes: Axes, time_ns: Times, position_m: Vectors) -> None:
    """A tilt alone is no fault. It is one if another reading of the same numbers removes it."""
    if not (tilt_deg := _tilt_deg(axes, position_m)) > _SUSPECT_TILT_DEG:
        return
    stated = Convention.from_code(origin.convention)
    numbers = stated.numbers(axes, time_ns)
    tilts_deg = {
        other: _tilt_deg(other.body_axes(numbers, time_ns), position_m)
        for other in map(Convention.from_code, range(8))
    }
    # Of readings that fit about equally well, the one with the fewest changes is named.
    limit_deg = min(_NADIR_DEG, tilt_deg / 3, min(tilts_deg.values()) + 0.5)
    if fitting := [other for other, tilt in tilts_deg.items() if tilt < limit_deg]:
        other = min(fitting, key=lambda other: len(_changes(stated, other)))
        raise InvertedAttitudeError(
            origin.file,
            f"the quaternions {' and '.join(_changes(stated, other))}: as given, +Z is "
            f"{tilt_deg:.0f}° from nadir, and with that mended {tilts_deg[other]:.1f}°. Correct "
            "the file, or leave it out to use nominal attitude",
        )


def _changes(stated: Convention, actual: Convention) -> list[str]:
    sense = "the frame into the body" if actual.to_body else "the body into the frame"
    frame = (
        "Earth-fixed, not the inertial" if actual.earth_fixed else "inertial, not the Earth-fixed"
    )
    order = "last, not first" if actual.scalar_last else "first, not last"
    changes = {
        f"are inverted (they turn {sense})": actual.to_body != stated.to_body,
        f"have their scalar {order}": actual.scalar_last != stated.scalar_last,
        f"refer to the {frame} frame": actual.earth_fixed != stated.earth_fixed,
    }
    return [change for change, holds in changes.items() if holds]
