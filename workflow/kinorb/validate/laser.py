"""Laser ranging residuals of an orbit, and the rule that edits them."""

from dataclasses import dataclass, replace

import numpy as np

from kinorb.errors import KinorbError
from kinorb.formats.normal_points import BOUNCE
from kinorb.formats.records import Ephemeris, Quaternions, Rows
from kinorb.geodesy.arrays import (
    Flags,
    Labels,
    Scalars,
    Vectors,
    changes,
    dot,
    group_median,
    into_frame,
    length,
    median,
    number_runs,
    out_of_frame,
    robust_sigma,
    unit,
)
from kinorb.geodesy.constants import SPEED_OF_LIGHT_M_S
from kinorb.geodesy.frames import geodetic, local_axes
from kinorb.geodesy.motion import corotation_m_s
from kinorb.geodesy.time import SECOND_NS, nanoseconds
from kinorb.models import troposphere
from kinorb.models.attitude import body_axes
from kinorb.models.gps_range import shapiro_delay_m
from kinorb.models.laser_range import legs_m, prism_correction_m
from kinorb.models.satellites import Satellite
from kinorb.settings import Laser
from kinorb.validate.orbits import orbit_at
from kinorb.validate.ranges import Ranges, give_reason

OUTLYING = ("outlying pass", "outlying point")


@dataclass(frozen=True, kw_only=True)
class LaserResiduals(Rows):
    station: Labels
    wavelength_m: Scalars
    residual_m: Scalars  # observed minus computed, one-way; NaN where it cannot be computed
    elevation_deg: Scalars
    azimuth_deg: Scalars
    loading_applied: Flags
    reason: Labels


def laser_residuals(
    ranges: Ranges,
    orbit: Ephemeris,
    satellite: Satellite,
    attitude: Quaternions | None,
    settings: Laser,
) -> LaserResiduals:
    """A row for every point, before editing."""
    if satellite.reflector_m is None and not satellite.sphere_offset_m:
        raise KinorbError(
            f"satellite {satellite.name} needs reflector_m or sphere_offset_m for SLR"
        )
    rows = np.flatnonzero(ranges.reason == "")
    residual_m, elevation_deg, azimuth_deg = np.full((3, len(ranges)), np.nan)
    residual_m[rows], elevation_deg[rows], azimuth_deg[rows] = _observed_minus_computed(
        ranges.take(rows), orbit, satellite, attitude
    )
    first_ns, last_ns = orbit.time_ns[[0, -1]] if len(orbit) else (0, 0)
    outside = (ranges.time_ns < first_ns) | (ranges.time_ns > last_ns)
    reason = give_reason(ranges.reason, np.isnan(residual_m) & outside, "outside the orbit")
    reason = give_reason(reason, np.isnan(residual_m), "in or next to a gap of the orbit")
    reason = give_reason(reason, elevation_deg < settings.min_elevation_deg, "low elevation")
    return LaserResiduals(
        time_ns=ranges.time_ns,
        station=ranges.station,
        wavelength_m=ranges.wavelength_m,
        residual_m=residual_m,
        elevation_deg=elevation_deg,
        azimuth_deg=azimuth_deg,
        loading_applied=ranges.loading_applied,
        reason=reason,
        origins=(*ranges.origins, *orbit.origins, *(attitude.origins if attitude else ())),
    )


def _observed_minus_computed(
    ranges: Ranges, orbit: Ephemeris, satellite: Satellite, attitude: Quaternions | None
) -> tuple[Scalars, Scalars, Scalars]:
    """With the elevation and azimuth at the station."""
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
    elevation_rad, azimuth_rad, delay_m = _through_the_air(ranges, sight)
    computed_m += np.where(ranges.troposphere_applied, 0.0, delay_m)
    residual_m = ranges.flight_s * SPEED_OF_LIGHT_M_S / 2 - computed_m
    return residual_m, np.degrees(elevation_rad), np.degrees(azimuth_rad) % 360


def _through_the_air(ranges: Ranges, sight: Vectors) -> tuple[Scalars, Scalars, Scalars]:
    """Elevation, azimuth and tropospheric delay."""
    longitude, latitude, height_m = geodetic(ranges.station_m)
    east, north, up = into_frame(local_axes(longitude, latitude), sight).T
    elevation_rad = np.arctan2(up, np.hypot(east, north))
    temperature_k = ranges.temperature_k.clip(200, 340)
    vapour_pa = troposphere.water_vapour_pa(ranges.pressure_pa, temperature_k, ranges.humidity)
    delay_m = troposphere.zenith_delay_m(
        latitude, height_m, ranges.pressure_pa, vapour_pa, ranges.wavelength_m
    ) * troposphere.mapping(elevation_rad.clip(0), latitude, height_m, temperature_k)
    return elevation_rad, np.arctan2(east, north), delay_m


def edited(residuals: LaserResiduals, settings: Laser) -> LaserResiduals:
    """Mark passes whose median is far from that of all points, then points far from their pass."""
    rows = np.flatnonzero(residuals.reason == "")
    rows = rows[np.lexsort([residuals.time_ns[rows], residuals.station[rows]])]
    values_m = residuals.residual_m[rows]
    gap = np.diff(residuals.time_ns[rows], prepend=0) > settings.pass_gap_s * SECOND_NS
    passes = number_runs(changes(residuals.station[rows]) | gap)
    pass_m = group_median(passes, values_m, len(rows))[passes]
    centre_m = median(values_m)
    limit_m = max(
        settings.outlier_sigmas * robust_sigma(values_m - centre_m), settings.outlier_floor_m
    )
    bad_pass, bad_point = np.zeros((2, len(residuals)), dtype=bool)
    bad_pass[rows] = (np.abs(pass_m - centre_m) > limit_m) | (
        np.abs(pass_m) > settings.gross_error_m
    )
    bad_point[rows] = (np.abs(values_m - pass_m) > limit_m) | (
        np.abs(values_m) > settings.gross_error_m
    )
    reason = give_reason(residuals.reason, bad_pass, OUTLYING[0])
    return replace(residuals, reason=give_reason(reason, bad_point, OUTLYING[1]))
