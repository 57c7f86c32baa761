"""An orbit's satellite laser ranging (SLR) residuals, and the rule that marks their outliers."""

from dataclasses import replace

import numpy as np

from kinorb.errors import KinorbError
from kinorb.formats.normal_points import BOUNCE
from kinorb.formats.records import Ephemeris, Quaternions
from kinorb.geodesy.arrays import (
    Integers,
    Scalars,
    Times,
    Vectors,
    dot,
    group_median,
    into_frame,
    length,
    median,
    out_of_frame,
    robust_sigma,
    unit,
)
from kinorb.geodesy.constants import SPEED_OF_LIGHT_M_S
from kinorb.geodesy.earth_orientation import REMEDY, installed_table
from kinorb.geodesy.frames import geodetic, local_axes, orbit_axes
from kinorb.geodesy.helmert import itrf_of, transform_positions
from kinorb.geodesy.motion import corotation_m_s
from kinorb.geodesy.time import nanoseconds
from kinorb.models import troposphere
from kinorb.models.attitude import body_axes
from kinorb.models.gps_range import shapiro_delay_m
from kinorb.models.laser_range import legs_m, prism_correction_m
from kinorb.models.satellites import Satellite
from kinorb.settings import Laser
from kinorb.validate.compare import ANOTHER_ORBIT_M, distance_text
from kinorb.validate.laser_points import LaserResiduals, group_by_pass
from kinorb.validate.offsets import orbit_offsets
from kinorb.validate.orbits import frame_name, orbit_at
from kinorb.validate.ranges import Ranges, give_reason
from kinorb.validate.shifts import find_time_shift

__all__ = [
    "OUTLYING",
    "OUTSIDE",
    "LaserResiduals",
    "frame_notes",
    "laser_residuals",
    "mark_outliers",
    "misfit_cause",
    "pole_tide_notes",
]

_POLE_TIDE_M_PER_ARCSEC = 0.033  # at most; IERS 2010, equation 7.26
_HARMLESS_M = 0.001  # the precision of a normal point
# Reasons for which a point is not used.
OUTSIDE = "outside the orbit"
_OUTLYING_PASS = "outlying pass"
_OUTLYING_POINT = "outlying point"
OUTLYING = (_OUTLYING_PASS, _OUTLYING_POINT)
_SUSPECT_M = 1.0  # from this median residual on, a time shift is looked for


def laser_residuals(
    ranges: Ranges,
    orbit: Ephemeris,
    satellite: Satellite,
    attitude: Quaternions | None,
    settings: Laser,
    frame: str = "",
) -> LaserResiduals:
    """Compute observed minus computed range for every normal point, without marking outliers.

    A point that cannot be used keeps its row, and gets a `reason`. The stations are transformed
    into the orbit's frame, and `frame` overrides the frame that the orbit's files name. Raises
    KinorbError if the satellite has neither `reflector_m` nor `sphere_offset_m`.
    """
    if satellite.reflector_m is None and not satellite.sphere_offset_m:
        raise KinorbError(
            f"satellite {satellite.name} needs reflector_m or sphere_offset_m for SLR"
        )
    frame = frame or frame_name(orbit)
    ranges = _transform_stations(ranges, frame)
    rows = np.flatnonzero(ranges.reason == "")
    sight = np.full((len(ranges), 3), np.nan)
    residual_m, elevation_deg, azimuth_deg = np.full((3, len(ranges)), np.nan)
    residual_m[rows], elevation_deg[rows], azimuth_deg[rows], sight[rows] = (
        _observed_minus_computed(ranges.take(rows), orbit, satellite, attitude)
    )
    first_ns, last_ns = orbit.time_ns[[0, -1]] if len(orbit) else (0, 0)
    outside = (ranges.time_ns < first_ns) | (ranges.time_ns > last_ns)
    reason = give_reason(ranges.reason, np.isnan(residual_m) & outside, OUTSIDE)
    reason = give_reason(reason, np.isnan(residual_m), "in or next to a gap of the orbit")
    reason = give_reason(reason, elevation_deg < settings.min_elevation_deg, "low elevation")
    return LaserResiduals(
        time_ns=ranges.time_ns,
        station=ranges.station,
        wavelength_m=ranges.wavelength_m,
        residual_m=residual_m,
        elevation_deg=elevation_deg,
        azimuth_deg=azimuth_deg,
        sight=sight,
        station_frame=ranges.frame,
        orbit_frame=np.full(len(ranges), frame),
        loading_applied=ranges.loading_applied,
        reason=reason,
        origins=(*ranges.origins, *orbit.origins, *(attitude.origins if attitude else ())),
    )


def _transform_stations(ranges: Ranges, frame: str) -> Ranges:
    """Return the ranges with their stations' coordinates transformed into this frame."""
    station_m = ranges.station_m.copy()
    for source in set(ranges.frame.tolist()):
        rows = ranges.frame == source
        station_m[rows] = transform_positions(station_m[rows], ranges.time_ns[rows], source, frame)
    return replace(ranges, station_m=station_m)


def pole_tide_notes(residuals: LaserResiduals) -> list[str]:
    """Return a note if the table of Earth orientation is too old for the used points' pole tide."""
    used_ns = residuals.time_ns[residuals.reason == ""]
    if not len(used_ns):
        return []
    table, last_ns = installed_table(), int(used_ns.max())
    error_m = _POLE_TIDE_M_PER_ARCSEC * table.pole_error_arcsec(last_ns)
    if error_m <= _HARMLESS_M:
        return []
    return [
        f"{table.describe_shortfall(last_ns)}. So the stations' pole tide may be wrong by "
        f"{1e3 * error_m:.0f} mm. {REMEDY}"
    ]


def frame_notes(residuals: LaserResiduals) -> list[str]:
    """Return notes on whether the stations were transformed into the orbit's frame, or why not."""
    pairs = zip(residuals.station_frame.tolist(), residuals.orbit_frame.tolist(), strict=True)
    return [_frame_note(*pair) for pair in sorted(set(pairs))]


def _frame_note(station_frame: str, orbit_frame: str) -> str:
    """Return a note on whether stations were transformed between these two frames, or why not."""
    for whose, frame in (("their", station_frame), ("the orbit's", orbit_frame)):
        if not itrf_of(frame):
            cause = (
                f"{whose} frame, {frame}, is not known" if frame else f"{whose} frame is not named"
            )
            return f"the stations are not transformed: {cause}"
    if itrf_of(station_frame) == itrf_of(orbit_frame):
        note = f"the stations' {station_frame} and the orbit's {orbit_frame} share one datum"
    else:
        note = f"the stations are transformed from {station_frame} into {orbit_frame}"
    if orbit_frame.upper().endswith("R3"):
        note += ", but for the latter's own scale"
    return note


def _observed_minus_computed(
    ranges: Ranges, orbit: Ephemeris, satellite: Satellite, attitude: Quaternions | None
) -> tuple[Scalars, Scalars, Scalars, Vectors]:
    """Return each point's one-way residual (m), elevation and azimuth (deg), and line of sight.

    The computed range has the Shapiro delay, and also the reflector's offset and the troposphere
    unless the point is corrected for them already. Elevation and azimuth are those at the station.
    The line of sight is a unit vector from the station to the satellite, in radial, along-track and
    cross-track components.
    """
    station_m = ranges.station_m
    towards_bounce = ranges.epoch_event - BOUNCE  # +1 from firing, -1 from reception
    bounce_ns = ranges.time_ns + nanoseconds(towards_bounce * ranges.flight_s / 2)
    centre_m, velocity_m_s = orbit_at(orbit, bounce_ns, noisy=True)
    # The station moves, so the bounce is not quite halfway through the flight.
    late_s = (
        np.abs(towards_bounce) * np.subtract(*legs_m(station_m, centre_m)) / 2 / SPEED_OF_LIGHT_M_S
    )
    centre_m += (velocity_m_s - corotation_m_s(centre_m)) * late_s[:, None]
    sight = unit(centre_m - station_m)

    offset_m = np.full(len(ranges), -satellite.sphere_offset_m)
    if satellite.reflector_m is not None:
        axes, _ = body_axes(satellite, attitude, bounce_ns, centre_m, velocity_m_s)
        offset_m = dot(sight, out_of_frame(axes, np.array(satellite.reflector_m)))
        if satellite.reflector == "gfz-4-prism":
            offset_m -= prism_correction_m(into_frame(axes, -sight), ranges.wavelength_m)
    range_m = np.add(*legs_m(station_m, centre_m)) / 2
    computed_m = range_m + offset_m * ~ranges.centre_of_mass_applied
    computed_m += shapiro_delay_m(length(station_m), length(centre_m), range_m)
    elevation_rad, azimuth_rad, delay_m = _direction_and_delay(ranges, sight)
    computed_m += np.where(ranges.troposphere_applied, 0.0, delay_m)
    residual_m = ranges.flight_s * SPEED_OF_LIGHT_M_S / 2 - computed_m
    sight = into_frame(orbit_axes(centre_m, velocity_m_s), sight)
    return residual_m, np.degrees(elevation_rad), np.degrees(azimuth_rad) % 360, sight


def _direction_and_delay(ranges: Ranges, sight: Vectors) -> tuple[Scalars, Scalars, Scalars]:
    """Return each line of sight's elevation and azimuth (rad), and its tropospheric delay (m)."""
    longitude, latitude, height_m = geodetic(ranges.station_m)
    east, north, up = into_frame(local_axes(longitude, latitude), sight).T
    elevation_rad = np.arctan2(up, np.hypot(east, north))
    temperature_k = ranges.temperature_k.clip(200, 340)
    vapour_pa = troposphere.water_vapour_pa(ranges.pressure_pa, temperature_k, ranges.humidity)
    delay_m = troposphere.zenith_delay_m(
        latitude, height_m, ranges.pressure_pa, vapour_pa, ranges.wavelength_m
    ) * troposphere.mapping_function(elevation_rad.clip(0), latitude, height_m, temperature_k)
    return elevation_rad, np.arctan2(east, north), delay_m


def mark_outliers(residuals: LaserResiduals, settings: Laser) -> LaserResiduals:
    """Return the laser residuals with outlying passes and points marked in their `reason`.

    Outliers are judged about the orbit's mean offset, so that the offset itself makes none.
    """
    marked = _mark_outliers_about(residuals, np.zeros(3), settings)
    for _ in range(2):
        offset_m = np.nan_to_num(orbit_offsets(marked, settings).offset_m)
        marked = _mark_outliers_about(residuals, offset_m, settings)
    return marked


def _mark_outliers_about(
    residuals: LaserResiduals, offset_m: Vectors, settings: Laser
) -> LaserResiduals:
    """Return the residuals with outliers marked, as judged with the orbit's `offset_m` removed.

    First those passes are marked whose median is far from that of all points, and then the points
    that are far from their pass's median. Far means beyond both `outlier_sigmas` and
    `outlier_floor_m`. Any pass or point beyond `gross_error_m` is marked too. `offset_m` is radial,
    along-track and cross-track.
    """
    rows, passes = group_by_pass(residuals, settings)
    gross = np.abs(residuals.residual_m[rows]) > settings.gross_error_m
    values_m = residuals.residual_m[rows] + residuals.sight[rows] @ offset_m
    pass_m = group_median(passes, values_m, len(rows))[passes]
    centre_m = median(values_m)
    limit_m = max(
        settings.outlier_sigmas * robust_sigma(values_m - centre_m), settings.outlier_floor_m
    )
    bad_pass, bad_point = np.zeros((2, len(residuals)), dtype=bool)
    bad_pass[rows] = (np.abs(pass_m - centre_m) > limit_m) | (
        np.abs(pass_m) > settings.gross_error_m
    )
    bad_point[rows] = (np.abs(values_m - pass_m) > limit_m) | gross
    reason = give_reason(residuals.reason, bad_pass, _OUTLYING_PASS)
    return replace(residuals, reason=give_reason(reason, bad_point, _OUTLYING_POINT))


def misfit_cause(
    ranges: Ranges, orbit: Ephemeris, satellite: Satellite, residuals: LaserResiduals
) -> str:
    """Return why the orbit is not the one that the stations ranged, or "" if it may be.

    A time shift is named if it explains a median residual of over 1 m. Any other cause is named
    only from 100 m on.
    """

    def misfit_m(rows: Integers, shift_ns: Times) -> Scalars:
        """Return the laser residuals of these rows, with the orbit taken at their shifted times."""
        shifted = replace(ranges.take(rows), time_ns=ranges.time_ns[rows] + shift_ns)
        return _observed_minus_computed(shifted, orbit, satellite, None)[0][:, None]

    distance_m = median(np.abs(residuals.residual_m))
    if not distance_m > _SUSPECT_M:
        return ""
    rows = np.flatnonzero(np.isfinite(residuals.residual_m))
    shift = find_time_shift(misfit_m, rows, far=distance_m > ANOTHER_ORBIT_M)
    finding = f"the ranges miss it by {distance_text(distance_m)}"
    if shift.explains:
        return (
            f"{finding}: it is shifted in time, with time tags {shift.text(orbit.time_ns[0])}; "
            "check its time system"
        )
    if distance_m < ANOTHER_ORBIT_M:
        return ""
    if shift.follows_the_track:
        where = f"{abs(shift.late_s):.3g} s {'behind' if shift.late_s > 0 else 'ahead of'}"
        return f"{finding}: it is that of another satellite, {where} {satellite.name} on its track"
    return (
        f"{finding}: it is not an Earth-fixed orbit of {satellite.name} in the time that it states"
    )
