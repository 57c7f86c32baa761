"""Receiver antenna maps: from their file to a receiver, and from several arcs to their file."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass

from kinorb.formats.antex import Antenna, Antex, write_antex
from kinorb.formats.records import SIMULATED, Origin, Quaternions
from kinorb.geodesy.arrays import median
from kinorb.geodesy.time import ALWAYS
from kinorb.models.attitude import InvertedAttitudeError
from kinorb.models.receiver_antenna import mounted_antenna
from kinorb.models.satellites import Satellite
from kinorb.models.transmitters import Products
from kinorb.pipeline.biases import without_code_biases
from kinorb.preprocess.tracks import Tracks
from kinorb.settings import Solver
from kinorb.solve.antenna_map import blank_map, estimate_map
from kinorb.solve.arc import UnsolvableError, set_up
from kinorb.solve.fit import fit_arc
from kinorb.solve.linearise import Receiver
from kinorb.solve.misfit import RAISED_LEVEL, residual_level
from kinorb.solve.problem import Fit


@dataclass(frozen=True)
class ArcInputs:
    tracks: Tracks
    products: Products
    attitude: Quaternions | None
    span_ns: tuple[int, int]


@dataclass(frozen=True)
class EstimatedMap:
    antenna: Antenna  # zero where there is too little data, or no pattern in it
    arcs: int  # that could be solved, and fit their products
    simulated: bool

    def file(self, *comments: str) -> bytes:
        return maps_file([self], *comments)


def map_of_arcs(arcs: Iterable[ArcInputs], satellite: Satellite, settings: Solver) -> EstimatedMap:
    problems = []
    edges_ns: list[int] = []
    for one in arcs:
        edges_ns += one.span_ns
        with suppress(UnsolvableError):
            try:
                fit = _fit(one, Receiver(satellite, one.attitude), settings)
            except InvertedAttitudeError:  # the arc's own solution says so
                fit = _fit(one, Receiver(satellite), settings)
            # An arc that does not fit its products would spoil the map of all others.
            if not median(residual_level(fit)) > RAISED_LEVEL:
                problems.append(fit.problem)
    blank = blank_map(satellite.name, (min(edges_ns), max(edges_ns)) if edges_ns else ALWAYS)
    simulated = any(o.simulated for problem in problems for o in problem.arc.tracks.origins)
    antenna = estimate_map(problems, satellite.name, settings) or blank
    return EstimatedMap(antenna, len(problems), simulated)


def _fit(inputs: ArcInputs, receiver: Receiver, settings: Solver) -> Fit:
    tracks = without_code_biases(inputs.tracks, inputs.products.biases)
    arc = set_up(tracks, inputs.products, receiver, settings, inputs.span_ns)
    return fit_arc(arc, inputs.products, receiver, settings)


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
    middle_ns = None if span_ns is None else sum(span_ns) // 2
    satellite, antenna = mounted_antenna(satellite, antenna_map, middle_ns)
    return Receiver(satellite, attitude, antenna), [*origins, antenna_map.origin]
