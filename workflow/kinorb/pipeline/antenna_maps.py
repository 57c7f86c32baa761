"""Receiver antenna maps: from their file to a receiver, and from several arcs to their file."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass

from kinorb.errors import InputError
from kinorb.formats.antex import Antenna, Antex, write_antex
from kinorb.formats.records import SIMULATED, Origin, Quaternions
from kinorb.models.satellites import Satellite
from kinorb.models.transmitters import Products
from kinorb.preprocess.tracks import Tracks
from kinorb.settings import Solver
from kinorb.solve.antenna_map import blank_map, estimate_map
from kinorb.solve.arc import UnsolvableError, set_up
from kinorb.solve.fit import fit_arc
from kinorb.solve.linearise import Receiver


@dataclass(frozen=True)
class ArcInputs:
    tracks: Tracks
    products: Products
    attitude: Quaternions | None
    span_ns: tuple[int, int]


@dataclass(frozen=True)
class EstimatedMap:
    antenna: Antenna  # zero where there is too little data
    arcs: int  # that could be solved
    simulated: bool

    def file(self, *comments: str) -> bytes:
        known = self.antenna.variation_m.any()
        own = f"From {self.arcs} arcs." if known else "Zero: too little data with 30 s clocks."
        return map_file(self.antenna, own, *comments, simulated=self.simulated)


def map_of_arcs(arcs: Iterable[ArcInputs], satellite: Satellite, settings: Solver) -> EstimatedMap:
    problems = []
    for one in arcs:
        receiver = Receiver(satellite, one.attitude)
        with suppress(UnsolvableError):
            arc = set_up(one.tracks, one.products, receiver, settings, one.span_ns)
            problems.append(fit_arc(arc, one.products, receiver, settings).problem)
    antenna = estimate_map(problems, satellite.name, settings)
    simulated = any(o.simulated for problem in problems for o in problem.arc.tracks.origins)
    return EstimatedMap(antenna or blank_map(satellite.name, settings), len(problems), simulated)


def map_file(antenna: Antenna, *remarks: str, simulated: bool) -> bytes:
    comments = ["Ionosphere-free pattern, the same on both frequencies.", *remarks]
    comments += ["North is the body's +X, east its +Y, up its -Z.", *[SIMULATED] * simulated]
    return write_antex([antenna], model="KINORB", comments=comments)


def receiver_of(
    satellite: Satellite, attitude: Quaternions | None, antenna_map: Antex | None
) -> tuple[Receiver, list[Origin]]:
    """With the files that it comes from."""
    origins = list(attitude.origins if attitude else ())
    if antenna_map is None:
        return Receiver(satellite, attitude), origins
    if len(antenna_map.antennas) > 1:
        raise InputError(antenna_map.origin.file, "an antenna map must hold a single antenna")
    return Receiver(satellite, attitude, antenna_map.antennas[0]), [*origins, antenna_map.origin]
