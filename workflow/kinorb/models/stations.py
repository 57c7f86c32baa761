"""Where a laser station's telescope is at a time."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from kinorb.formats.records import Origin
from kinorb.formats.sinex import Catalogue, Eccentricity, HandlingRule, SeismicTerm, Solution
from kinorb.geodesy import frames, tides
from kinorb.geodesy.arrays import Flags, Labels, Scalars, Times, Vectors, into_frame, out_of_frame
from kinorb.geodesy.time import SECOND_NS, YEAR_NS


@dataclass(frozen=True)
class Network:
    stations: Catalogue[Solution]
    eccentricities: Catalogue[Eccentricity]
    post_seismic: Catalogue[SeismicTerm] | None = None
    ocean_loading: Catalogue[Scalars] | None = None
    data_handling: Catalogue[HandlingRule] | None = None

    @property
    def origins(self) -> tuple[Origin, ...]:
        return tuple(part.origin for part in vars(self).values() if part)

    @property
    def not_applied(self) -> list[str]:
        return [name.replace("_", " ") for name, part in vars(self).items() if not part]


@dataclass(frozen=True)
class Site:
    position_m: Vectors  # NaN where there is a reason
    reason: Labels
    loading_applied: Flags


def within(valid_ns: tuple[int, int], time_ns: Times) -> Flags:
    """SINEX ends a span on its last whole second."""
    return (time_ns >= valid_ns[0]) & (time_ns < valid_ns[1] + SECOND_NS)


def locate(
    network: Network, station: str, occupancy: Labels, time_ns: Times, max_sigma_m: float
) -> Site:
    position_m, loaded = np.full((len(time_ns), 3), np.nan), np.zeros(len(time_ns), dtype=bool)
    solutions = sorted(network.stations.entries.get(station, []), key=lambda one: one.valid_ns)
    why = "no station solution at this date" if solutions else "unknown station"
    reason = np.full(len(time_ns), why, dtype="U64")
    chosen = np.full(len(time_ns), -1)
    for index, solution in enumerate(solutions):
        chosen[within(solution.valid_ns, time_ns)] = index
    if solutions:  # the last solution also serves after the end of its data
        chosen[(chosen < 0) & (time_ns >= solutions[-1].valid_ns[0])] = len(solutions) - 1

    for index in set(chosen.tolist()) - {-1}:
        solution, rows = solutions[index], chosen == index
        if (
            solution.sigma_m > max_sigma_m
            or not 6.3e6 < np.linalg.norm(solution.position_m) < 6.4e6
        ):
            reason[rows] = f"station coordinates have a sigma of {solution.sigma_m:g} m"
            continue
        at_ns = time_ns[rows]
        marker_m = solution.position_m + np.outer(
            (at_ns - solution.epoch_ns) / YEAR_NS, solution.velocity_m_y
        )
        local = frames.local_axes(*frames.geodetic(solution.position_m)[:2])
        if network.post_seismic:
            terms = network.post_seismic.entries.get(station, [])
            marker_m += out_of_frame(local, post_seismic_m(terms, at_ns))
        entries = network.eccentricities.entries.get(station, [])
        offset_m = _eccentricity_m(entries, solution, local, occupancy[rows], at_ns)
        reason[rows] = np.where(np.isnan(offset_m[:, 0]), "no eccentricity at this date", "")
        position_m[rows] = marker_m + offset_m + _tides_m(at_ns, marker_m)
        if (coefficients := _loading(network, station, solution.domes)) is not None:
            position_m[rows] += tides.ocean_loading_m(at_ns, marker_m, coefficients)
            loaded[rows] = True
    return Site(position_m, reason, loaded)


def post_seismic_m(terms: Sequence[SeismicTerm], time_ns: Times) -> Vectors:
    """East, north and up (Altamimi et al. 2016)."""
    local_m = np.zeros((len(time_ns), 3))
    for term in terms:
        age = np.maximum(time_ns - term.since_ns, 0) / YEAR_NS / term.relaxation_y
        shape = np.log1p(age) if term.logarithmic else -np.expm1(-age)
        local_m[:, term.axis] += term.amplitude_m * shape
    return local_m


def _eccentricity_m(
    entries: Sequence[Eccentricity],
    solution: Solution,
    local: Vectors,
    occupancy: Labels,
    time_ns: Times,
) -> Vectors:
    """Where two systems share a pad at one time, the occupancy's own entry wins."""
    # A DOMES number with an S names the telescope's own axes, so no entry means no offset.
    offset_m = np.full((len(time_ns), 3), 0.0 if solution.domes[5:6] == "S" else np.nan)
    for own_only in (False, True):
        for entry in entries:
            rows = within(entry.valid_ns, time_ns)
            rows &= occupancy == entry.occupancy if own_only else entry.point == solution.point
            offset_m[rows] = entry.offset_m[::-1] @ local if entry.local else entry.offset_m
    return offset_m


def _tides_m(time_ns: Times, marker_m: Vectors) -> Vectors:
    earth = frames.earth_axes(time_ns)
    sun_m, moon_m = (into_frame(earth, body(time_ns)) for body in (frames.sun_m, frames.moon_m))
    return tides.solid_tide_m(time_ns, marker_m, sun_m, moon_m) + tides.pole_tide_m(
        time_ns, marker_m
    )


def _loading(network: Network, station: str, domes: str) -> Scalars | None:
    """By DOMES number, by pad number, or from another marker of the same site."""
    sites = network.ocean_loading.entries if network.ocean_loading else {}
    nearby = [name for name in sites if len(name) == 9 and name[:5] == domes[:5]]
    return next((sites[name][0] for name in (domes, station, *nearby) if name in sites), None)
