"""A simulated network of laser ranging stations, and their normal points."""

import erfa
import numpy as np

from kinorb.formats.normal_points import TRANSMIT, NormalPoints
from kinorb.formats.sinex import (
    Eccentricity,
    Solution,
    read_eccentricities,
    read_solutions,
    write_stations,
)
from kinorb.formats.source import Source
from kinorb.geodesy.arrays import (
    Times,
    Vectors,
    dot,
    into_frame,
    length,
    out_of_frame,
    run_bounds,
    unit,
)
from kinorb.geodesy.constants import EARTH_RATE_RAD_S, SPEED_OF_LIGHT_M_S
from kinorb.geodesy.frames import geodetic, local_axes
from kinorb.geodesy.helmert import transform_positions
from kinorb.geodesy.motion import spin
from kinorb.geodesy.time import ALWAYS, SECOND_NS, parse_time
from kinorb.models import troposphere
from kinorb.models.gps_range import shapiro_delay_m
from kinorb.models.laser_range import prism_correction_m
from kinorb.models.satellites import Satellite
from kinorb.models.stations import Network, locate_station
from kinorb.simulate import truth
from kinorb.simulate.chance import normal, uniform

# Made-up stations: longitude and latitude in degrees, and height in metres.
_SITES = {
    "9901": (115, -29, 240),
    "9902": (15, 47, 540),
    "9903": (0, 51, 75),
    "9904": (-77, 39, 20),
    "9905": (-116, 33, 1840),
    "9906": (28, -26, 1410),
    "9907": (149, -35, 800),
    "9908": (125, 44, 270),
    "9909": (-69, -32, 730),
    "9910": (47, 25, 770),
    "9911": (-156, 21, 3060),
    "9912": (136, 34, 100),
}
_FRAME = "SLRF2020"
_STEP_NS = 10 * SECOND_NS
_WAVELENGTH_M = 532e-9
_MIN_ELEVATION_DEG = 8
# The chances that a pass is tracked, that a pass is biased, and that a point is an outlier.
_CLEAR_SKY = 0.35
_BAD_PASS = 0.02
_BAD_POINT = 0.003


def stations_file() -> bytes:
    """Return a SINEX file of the simulated stations' positions, velocities and eccentricities."""
    solutions, eccentricities = {}, {}
    for station, (longitude, latitude, height_m) in _SITES.items():
        position_m = erfa.gd2gc(erfa.GRS80, np.radians(longitude), np.radians(latitude), height_m)
        velocity_m_y = 0.02 * normal("plate", int(station), np.arange(3))
        epoch_ns = parse_time("2015-01-01")
        solutions[station] = Solution(
            "A", f"9{station}M001", ALWAYS, epoch_ns, position_m, velocity_m_y, 0.001
        )
        eccentricities[station] = Eccentricity(
            "A", f"{station}0101", ALWAYS, True, np.array([3.1, -0.01, 0.02])
        )
    return write_stations(solutions, eccentricities)


def normal_points(
    satellite: Satellite, orbit: truth.Kepler, span_ns: tuple[int, int], frame: str = "IGS05"
) -> NormalPoints:
    """Simulate all stations' normal points to a satellite over a time span.

    `frame` is that of the true orbit, and so of the GPS products.
    """
    source = Source("stations", stations_file())
    network = Network(read_solutions(source), read_eccentricities(source))
    grid_ns = np.arange(*span_ns, _STEP_NS)
    centre_m = orbit.state(grid_ns)[0]
    parts = []
    for station, (solution,) in network.stations.entries.items():
        sine = dot(unit(centre_m - solution.position_m), unit(solution.position_m))
        time_ns = grid_ns[sine > np.sin(np.radians(_MIN_ELEVATION_DEG))]
        pass_start_ns = time_ns[run_bounds(np.diff(time_ns, prepend=0) > _STEP_NS)[0]]
        tracked = uniform("weather", satellite.ilrs_id, int(station), pass_start_ns) < _CLEAR_SKY
        if tracked.any():
            firing_ns = (
                time_ns[tracked]
                + (uniform("firing", time_ns[tracked]) * 4e7).astype(np.int64) * 100
            )
            site = locate_station(
                network, station, np.full(len(firing_ns), f"{station}0101"), firing_ns, 1
            )
            station_m = transform_positions(site.position_m, firing_ns, _FRAME, frame)
            parts.append(
                _simulate_ranges(
                    satellite, orbit, station, station_m, firing_ns, pass_start_ns[tracked]
                )
            )
    return NormalPoints.join([NormalPoints.empty(), *parts])


def _simulate_ranges(
    satellite: Satellite,
    orbit: truth.Kepler,
    station: str,
    station_m: Vectors,
    time_ns: Times,
    pass_start_ns: Times,
) -> NormalPoints:
    """Simulate one station's normal points at the given firing times, with noise and outliers.

    The light time of each leg is iterated from the time of firing.
    """
    axes = truth.twin_axes(satellite, time_ns, *orbit.state(time_ns))
    lever_m = out_of_frame(axes, np.array(satellite.reflector_m))
    up_s = down_s = np.zeros(len(time_ns))
    for _ in range(3):
        reflector_m = orbit.state(time_ns, up_s)[0] + lever_m
        up_s = length(reflector_m - station_m) / SPEED_OF_LIGHT_M_S
        down_s = (
            length(reflector_m - spin(station_m, EARTH_RATE_RAD_S * (up_s + down_s)))
            / SPEED_OF_LIGHT_M_S
        )
    range_m = (up_s + down_s) / 2 * SPEED_OF_LIGHT_M_S
    sight = unit(reflector_m - station_m)

    longitude, latitude, height_m = geodetic(station_m)
    pressure_pa = (
        101325 * np.exp(-height_m / 8400) + 500 * normal("pressure", pass_start_ns)
    ).round(-1)
    temperature_k = (285 + 5 * normal("warmth", pass_start_ns)).round(1)
    humidity = np.full(len(time_ns), 0.6)
    wavelength_m = np.full(len(time_ns), _WAVELENGTH_M)
    vapour_pa = troposphere.water_vapour_pa(pressure_pa, temperature_k, humidity)
    elevation_rad = np.arcsin(dot(sight, local_axes(longitude, latitude)[:, 2]))
    zenith_m = troposphere.zenith_delay_m(latitude, height_m, pressure_pa, vapour_pa, wavelength_m)
    range_m += shapiro_delay_m(length(station_m), length(reflector_m), range_m)
    range_m += zenith_m * troposphere.mapping_function(
        elevation_rad, latitude, height_m, temperature_k
    )
    range_m -= prism_correction_m(into_frame(axes, -sight), wavelength_m)
    range_m += 0.004 * normal("range", time_ns) + 0.004 * normal("station bias", int(station))
    in_bad_pass = uniform("bad pass", pass_start_ns) < _BAD_PASS
    is_bad_point = uniform("bad point", time_ns) < _BAD_POINT
    range_m += 0.6 * in_bad_pass + 0.4 * is_bad_point
    points = NormalPoints.of_pass(
        time_ns,
        station=station,
        occupancy=f"{station}0101",
        target=satellite.ilrs_id,
        release=0,
        epoch_event=TRANSMIT,
        flight_s=2 * range_m / SPEED_OF_LIGHT_M_S,
        wavelength_m=wavelength_m,
        pressure_pa=pressure_pa,
        temperature_k=temperature_k,
        humidity=humidity,
        two_way=True,
        troposphere_applied=False,
        centre_of_mass_applied=False,
    )
    points.block[:] = pass_start_ns
    return points
