"""Receiver antenna maps: from their file to a receiver, and from several arcs to their file."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from kinorb.errors import InputError, warn
from kinorb.formats.antex import Antenna, Antex, write_antex
from kinorb.formats.records import SIMULATED, Origin, Quaternions
from kinorb.geodesy.time import ALWAYS
from kinorb.models.antenna import NORTH_EAST_UP_IN_BODY
from kinorb.models.combinations import ionosphere_free
from kinorb.models.satellites import Satellite
from kinorb.models.transmitters import Products
from kinorb.pipeline.biases import without_code_biases
from kinorb.preprocess.tracks import Tracks
from kinorb.settings import Solver
from kinorb.solve.antenna_map import blank_map, estimate_map
from kinorb.solve.arc import UnsolvableError, set_up
from kinorb.solve.fit import fit_arc
from kinorb.solve.linearise import Receiver

_NEGLIGIBLE_OFFSET_M = 0.001


@dataclass(frozen=True)
class ArcInputs:
    tracks: Tracks
    products: Products
    attitude: Quaternions | None
    span_ns: tuple[int, int]


@dataclass(frozen=True)
class EstimatedMap:
    antenna: Antenna  # zero where there is too little data, or no pattern in it
    arcs: int  # that could be solved
    simulated: bool

    def file(self, *comments: str) -> bytes:
        return maps_file([self], *comments)


def map_of_arcs(arcs: Iterable[ArcInputs], satellite: Satellite, settings: Solver) -> EstimatedMap:
    problems = []
    edges_ns: list[int] = []
    for one in arcs:
        receiver = Receiver(satellite, one.attitude)
        tracks = without_code_biases(one.tracks, one.products)
        edges_ns += one.span_ns
        with suppress(UnsolvableError):
            arc = set_up(tracks, one.products, receiver, settings, one.span_ns)
            problems.append(fit_arc(arc, one.products, receiver, settings).problem)
    blank = blank_map(satellite.name, (min(edges_ns), max(edges_ns)) if edges_ns else ALWAYS)
    simulated = any(o.simulated for problem in problems for o in problem.arc.tracks.origins)
    antenna = estimate_map(problems, satellite.name, settings) or blank
    return EstimatedMap(antenna, len(problems), simulated)


def maps_file(maps: Sequence[EstimatedMap], *comments: str) -> bytes:
    """Several dated maps of one satellite in one file."""
    remarks = [
        f"From {one.arcs} arcs."
        if one.antenna.variation_m.any()
        else "Zero: too little data with 30 s clocks, or no pattern."
        for one in maps
    ]
    simulated = any(one.simulated for one in maps)
    return _antex([one.antenna for one in maps], [*remarks, *comments], simulated=simulated)


def map_file(antenna: Antenna, *remarks: str, simulated: bool) -> bytes:
    return _antex([antenna], remarks, simulated=simulated)


def _antex(antennas: Sequence[Antenna], remarks: Sequence[str], *, simulated: bool) -> bytes:
    comments = ["Ionosphere-free pattern, the same on both frequencies.", *remarks]
    comments += ["North is the body's +X, east its +Y, up its -Z.", *[SIMULATED] * simulated]
    return write_antex(antennas, model="KINORB", comments=comments)


def receiver_of(
    satellite: Satellite,
    attitude: Quaternions | None,
    antenna_map: Antex | None,
    span_ns: tuple[int, int] | None = None,
) -> tuple[Receiver, list[Origin]]:
    """With the files that it comes from."""
    origins = list(attitude.origins if attitude else ())
    if antenna_map is None:
        return Receiver(satellite, attitude), origins
    antenna = _chosen_antenna(antenna_map, satellite, span_ns)
    return Receiver(satellite, attitude, antenna), [*origins, antenna_map.origin]


def warn_of_map_offset(receiver: Receiver, settings: Solver) -> None:
    """Agencies count an offset from the antenna's mounting point, not from its phase centre."""
    if receiver.antenna_map is None or settings.map_offset != "unknown":
        return
    offset_m = ionosphere_free(*receiver.antenna_map.offset_m) * NORTH_EAST_UP_IN_BODY
    if np.abs(offset_m).max() > _NEGLIGIBLE_OFFSET_M:
        warn(
            f"the antenna map has an offset of {np.round(offset_m, 4).tolist()} m along the body's "
            f"axes, which is not applied. Set map_offset=add if antenna_l1_m of "
            f"{receiver.satellite.name} is the mounting point, or map_offset=included if it is the "
            "phase centre"
        )


def _chosen_antenna(antex: Antex, satellite: Satellite, span_ns: tuple[int, int] | None) -> Antenna:
    """Of several, the one that is named after the satellite and nearest to the span's middle."""
    named = [a for a in antex.antennas if any(map(satellite.answers_to, (a.type, a.serial)))]
    antennas = named or antex.antennas
    if len(antennas) == 1:
        return antennas[0]
    spans = {one.valid_ns for one in antennas}
    if span_ns is None or len(spans) < len(antennas) or len({one.type for one in antennas}) > 1:
        raise InputError(
            antex.origin.file,
            f"which of its {len(antennas)} antennas is {satellite.name}'s? An antenna map must "
            "hold a single antenna, or maps of one antenna with different dates",
        )
    middle_ns = sum(span_ns) // 2

    def distance(one: Antenna) -> tuple[int, int]:
        return max(one.valid_ns[0] - middle_ns, middle_ns - one.valid_ns[1], 0), -one.valid_ns[0]

    return min(antennas, key=distance)
