"""Normal points made ready for any orbit: their stations located, their known biases removed."""

from dataclasses import dataclass, replace

import numpy as np

from kinorb.formats.normal_points import TRANSMIT, NormalPoints
from kinorb.geodesy.arrays import Flags, Labels, Vectors
from kinorb.geodesy.constants import SPEED_OF_LIGHT_M_S
from kinorb.geodesy.time import ALWAYS, DAY_NS, nanoseconds
from kinorb.models.satellites import Satellite
from kinorb.models.stations import Network, locate_station, within
from kinorb.settings import Laser


@dataclass(frozen=True, kw_only=True)
class Ranges(NormalPoints):
    """Normal points with their known biases removed, and with the position of their station."""

    station_m: Vectors
    frame: Labels  # of `station_m`, as the stations' file names it
    loading_applied: Flags
    reason: Labels  # empty for a point that can be used


def give_reason(reason: Labels, rows: Flags, why: str | Labels) -> Labels:
    """Return the reasons with `why` set in the flagged rows; a point keeps its first reason."""
    return np.where(rows & (reason == ""), why, reason)


def prepare_normal_points(
    points: NormalPoints, network: Network, satellite: Satellite, settings: Laser
) -> Ranges:
    """Remove the normal points' known biases, locate their stations, and mark unusable points."""
    points, deleted = _apply_data_handling(points, network, satellite)
    station_m = np.full((len(points), 3), np.nan)
    loading_applied = np.zeros(len(points), dtype=bool)
    site_reason = np.zeros(len(points), dtype="U64")
    for station in set(points.station.tolist()):
        rows = points.station == station
        site = locate_station(
            network,
            station,
            points.occupancy[rows],
            points.time_ns[rows],
            settings.max_station_sigma_m,
        )
        station_m[rows] = site.position_m
        site_reason[rows] = site.reason
        loading_applied[rows] = site.loading_applied

    has_weather = (
        (points.pressure_pa > 4e4) & (points.pressure_pa < 1.2e5) & (points.humidity < 1.2)
    )
    has_weather &= (points.temperature_k > 200) & (points.temperature_k < 340)
    faults = {
        "another satellite": (points.target != satellite.ilrs_id) & (satellite.ilrs_id != 0),
        "not a two-way range": ~points.two_way | ~np.isin(points.epoch_event, range(TRANSMIT + 1)),
        "deleted by the data handling file": deleted,
        "no wavelength": ~((points.wavelength_m > 2e-7) & (points.wavelength_m < 3e-6)),
        "no weather data": ~has_weather & ~points.troposphere_applied,
    }
    reason = np.full(len(points), "")
    for why, rows in faults.items():
        reason = give_reason(reason, rows, why)
    return Ranges(
        **points.columns(),
        station_m=station_m,
        frame=np.full(len(points), network.stations.origin.frame),
        loading_applied=loading_applied,
        reason=give_reason(reason, site_reason != "", site_reason),
        origins=(*points.origins, *network.origins),
    )


def _apply_data_handling(
    points: NormalPoints, network: Network, satellite: Satellite
) -> tuple[NormalPoints, Flags]:
    """Subtract the ILRS data handling file's biases, and flag the points it says to delete.

    The biases are those of range, time, pressure and humidity.
    """
    # By the codes of the file: R range, T time, P pressure, H humidity, X delete.
    bias = {code: np.zeros(len(points)) for code in "RTPHX"}
    entries = network.data_handling.entries if network.data_handling else {}
    for station in entries.keys() & set(points.station.tolist()):
        of_station = np.flatnonzero(points.station == station)
        for rule in entries[station]:
            if rule.target not in ("", satellite.sp3_id[1:]):
                continue
            rows = of_station[within(rule.valid_ns, points.time_ns[of_station])]
            if rule.colour:
                rows = rows[points.wavelength_m[rows] // 1e-7 == rule.colour]
            bias[rule.code][rows] += 1 if rule.code == "X" else rule.value
            if not set(rule.valid_ns) & set(ALWAYS):  # a rate needs a span with two ends
                days = (points.time_ns[rows] - sum(rule.valid_ns) // 2) / DAY_NS
                bias[rule.code][rows] += rule.rate_per_day * days
    corrected = replace(
        points,
        time_ns=points.time_ns - nanoseconds(bias["T"]),
        flight_s=points.flight_s - 2 * bias["R"] / SPEED_OF_LIGHT_M_S,
        pressure_pa=points.pressure_pa - bias["P"],
        humidity=points.humidity - bias["H"],
    )
    return corrected, bias["X"] > 0
