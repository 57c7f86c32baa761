"""The position of a laser station's telescope at a given time."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from kinorb.formats.records import Origin
from kinorb.formats.sinex import Catalogue, Eccentricity, HandlingRule, SeismicTerm, Solution
from kinorb.geodesy import frames, tides
from kinorb.geodesy.arrays import (
    Flags,
    Integers,
    Labels,
    Scalars,
    Times,
    Vectors,
    into_frame,
    out_of_frame,
)
from kinorb.geodesy.time import SECOND_NS, YEAR_NS


@dataclass(frozen=True)
class Network:
    """The catalogues that describe the laser stations; the last three are optional."""

    stations: Catalogue[Solution]
    eccentricities: Catalogue[Eccentricity]
    post_seismic: Catalogue[SeismicTerm] | None = None
    ocean_loading: Catalogue[Scalars] | None = None
    data_handling: Catalogue[HandlingRule] | None = None

    @property
    def origins(self) -> tuple[Origin, ...]:
        """Return the origin (file name and header data) of each catalogue that was given."""
        return tuple(part.origin for part in vars(self).values() if part)

    @property
    def not_applied(self) -> list[str]:
        """Return the names of the optional catalogues that were not given, in plain words."""
        return [name.replace("_", " ") for name, part in vars(self).items() if not part]


@dataclass(frozen=True)
class Site:
    """One station's Earth-fixed telescope position at each time, or why it is unknown."""

    position_m: Vectors  # NaN where it is unknown
    reason: Labels  # why the position is unknown; empty where it is known
    loading_applied: Flags  # the position includes ocean loading


def within(valid_ns: tuple[int, int], time_ns: Times) -> Flags:
    """Flag the times that lie in a SINEX span of validity.

    SINEX ends a span on its last whole second, so all of that second is included.
    """
    return (time_ns >= valid_ns[0]) & (time_ns < valid_ns[1] + SECOND_NS)


def locate_station(
    network: Network, station: str, occupancy: Labels, time_ns: Times, max_sigma_m: float
) -> Site:
    """Compute the Earth-fixed position of one station's telescope at each time.

    The position is the marker's, moved by its velocity, plus the eccentricity and the solid and
    pole tides. Post-seismic deformation and ocean loading are added where the network has them. A
    time gets NaN and a reason if it has no station solution or no eccentricity, or if the
    solution's sigma is above `max_sigma_m`. `occupancy` is each observation's code of the system on
    the pad, which decides between eccentricities.
    """
    position_m = np.full((len(time_ns), 3), np.nan)
    loaded = np.zeros(len(time_ns), dtype=bool)
    solutions = sorted(network.stations.entries.get(station, []), key=lambda entry: entry.valid_ns)
    why = "no station solution at this date" if solutions else "unknown station"
    reason = np.full(len(time_ns), why, dtype="U64")
    chosen = _choose_solutions(solutions, time_ns)

    for index in set(chosen.tolist()) - {-1}:
        solution = solutions[index]
        rows = chosen == index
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
        coefficients = _find_loading_coefficients(network, station, solution.domes)
        if coefficients is not None:
            position_m[rows] += tides.ocean_loading_m(at_ns, marker_m, coefficients)
            loaded[rows] = True
    return Site(position_m, reason, loaded)


def _choose_solutions(solutions: Sequence[Solution], time_ns: Times) -> Integers:
    """Return for each time the index of the station solution that is valid then, or -1.

    The solutions are sorted by time. The last one also serves after the end of its data.
    """
    chosen = np.full(len(time_ns), -1)
    for index, solution in enumerate(solutions):
        chosen[within(solution.valid_ns, time_ns)] = index
    if solutions:
        chosen[(chosen < 0) & (time_ns >= solutions[-1].valid_ns[0])] = len(solutions) - 1
    return chosen


def post_seismic_m(terms: Sequence[SeismicTerm], time_ns: Times) -> Vectors:
    """Return a station's post-seismic displacement in east, north and up (Altamimi et al. 2016)."""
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
    """Return the Earth-fixed vector from the marker to the telescope, or NaN where it is unknown.

    `local` holds the station's east, north and up axes. Where two systems share a pad at one time,
    the entry of the observation's own occupancy wins.
    """
    # A DOMES number with an S names the telescope's own axes, so no entry means no offset.
    offset_m = np.full((len(time_ns), 3), 0.0 if solution.domes[5:6] == "S" else np.nan)
    vectors_m = [
        entry.offset_m[::-1] @ local if entry.local else entry.offset_m for entry in entries
    ]
    for entry, vector_m in zip(entries, vectors_m, strict=True):
        if entry.point == solution.point:
            offset_m[within(entry.valid_ns, time_ns)] = vector_m
    for entry, vector_m in zip(entries, vectors_m, strict=True):
        offset_m[within(entry.valid_ns, time_ns) & (occupancy == entry.occupancy)] = vector_m
    return offset_m


def _tides_m(time_ns: Times, marker_m: Vectors) -> Vectors:
    """Return the marker's Earth-fixed displacement by the solid Earth tide and the pole tide."""
    earth = frames.earth_axes(time_ns)
    sun_m, moon_m = (into_frame(earth, body(time_ns)) for body in (frames.sun_m, frames.moon_m))
    solid_m = tides.solid_tide_m(time_ns, marker_m, sun_m, moon_m)
    return solid_m + tides.pole_tide_m(time_ns, marker_m)


def _find_loading_coefficients(network: Network, station: str, domes: str) -> Scalars | None:
    """Return a station's ocean loading coefficients, or None if the network has none for it.

    They are sought by DOMES number, then by pad number, then at another marker of the same site.
    """
    sites = network.ocean_loading.entries if network.ocean_loading else {}
    nearby = [name for name in sites if len(name) == 9 and name[:5] == domes[:5]]
    return next((sites[name][0] for name in (domes, station, *nearby) if name in sites), None)
