"""Phase centre variation (PCV) maps of the receiver's antenna: estimating, writing, applying."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass

from kinorb.errors import InputError
from kinorb.formats.antex import Antenna, Antex, write_antex
from kinorb.formats.records import SIMULATED, Origin, Quaternions
from kinorb.geodesy.arrays import median
from kinorb.geodesy.time import ALWAYS
from kinorb.models.attitude import InvertedAttitudeError
from kinorb.models.receiver_antenna import mount_antenna
from kinorb.models.satellites import Satellite
from kinorb.models.transmitters import Products
from kinorb.pipeline.biases import remove_code_biases
from kinorb.pipeline.systems import keep_covered_systems
from kinorb.preprocess.tracks import Tracks
from kinorb.settings import Solver
from kinorb.solve.antenna_map import blank_map, estimate_map
from kinorb.solve.arc import UnsolvableError, set_up_equations
from kinorb.solve.fit import fit_arc
from kinorb.solve.linearise import Receiver
from kinorb.solve.misfit import RAISED_LEVEL, residual_level
from kinorb.solve.problem import Fit


@dataclass(frozen=True)
class ArcInputs:
    """The screened tracks, GNSS products, attitude and span from which one arc is solved."""

    tracks: Tracks
    products: Products
    attitude: Quaternions | None
    span_ns: tuple[int, int]


@dataclass(frozen=True)
class EstimatedMap:
    """A receiver antenna's PCV map, with the number of arcs that it was estimated from."""

    antenna: Antenna  # zero where there is too little data, or no pattern in it
    arcs: int  # the number of arcs that could be solved and that fit their products
    simulated: bool

    def file(self, *comments: str) -> bytes:
        """Return the content of an ANTEX file with this map, and these comments in its header."""
        return maps_file([self], *comments)


def estimate_map_from_arcs(
    arcs: Iterable[ArcInputs], satellite: Satellite, settings: Solver
) -> EstimatedMap:
    """Estimate one PCV map of the receiver's antenna from the phases of several arcs.

    Arcs that cannot be solved, or that do not fit their products, are skipped. If too little data
    is left, or it shows no pattern, the map is zero.
    """
    problems = []
    bounds_ns: list[int] = []
    for inputs in arcs:
        bounds_ns += inputs.span_ns
        with suppress(UnsolvableError, InputError):
            try:
                fit = _fit_float_solution(inputs, Receiver(satellite, inputs.attitude), settings)
            except InvertedAttitudeError:  # the arc's own solution reports this fault
                fit = _fit_float_solution(inputs, Receiver(satellite), settings)
            # An arc that does not fit its products would spoil the map of all others.
            if not median(residual_level(fit)) > RAISED_LEVEL:
                problems.append(fit.problem)
    blank = blank_map(satellite.name, (min(bounds_ns), max(bounds_ns)) if bounds_ns else ALWAYS)
    simulated = any(
        origin.simulated for problem in problems for origin in problem.arc.tracks.origins
    )
    antenna = estimate_map(problems, satellite.name, settings) or blank
    return EstimatedMap(antenna, len(problems), simulated)


def _fit_float_solution(inputs: ArcInputs, receiver: Receiver, settings: Solver) -> Fit:
    """Remove the code biases from an arc's tracks, and fit the arc with float ambiguities."""
    tracks = keep_covered_systems(inputs.tracks, inputs.products)
    tracks = remove_code_biases(tracks, inputs.products.biases)
    arc = set_up_equations(tracks, inputs.products, receiver, settings, inputs.span_ns)
    return fit_arc(arc, inputs.products, receiver, settings)


def maps_file(maps: Sequence[EstimatedMap], *comments: str) -> bytes:
    """Return the content of one ANTEX file that holds several dated maps of one satellite."""
    remarks = []
    for estimated in maps:
        if estimated.antenna.variation_m.any():
            remarks.append(f"From {estimated.arcs} arcs.")
        else:
            remarks.append("Zero: too little data with 30 s clocks, or no pattern.")
    antennas = [estimated.antenna for estimated in maps]
    simulated = any(estimated.simulated for estimated in maps)
    return _write_with_comments(antennas, [*remarks, *comments], simulated=simulated)


def write_map_antex(antenna: Antenna, *remarks: str, simulated: bool) -> bytes:
    """Return the content of an ANTEX file with one map, and these remarks in its header."""
    return _write_with_comments([antenna], remarks, simulated=simulated)


def _write_with_comments(
    antennas: Sequence[Antenna], remarks: Sequence[str], *, simulated: bool
) -> bytes:
    """Return the maps as ANTEX, under a header that states their axes and holds the remarks."""
    comments = ["Ionosphere-free pattern, the same on both frequencies.", *remarks]
    comments.append("North is the antenna's +X, east its +Y, up its boresight.")
    if simulated:
        comments.append(SIMULATED)
    return write_antex(antennas, model="KINORB", comments=comments)


def build_receiver(
    satellite: Satellite,
    attitude: Quaternions | None,
    antenna_map: Antex | None,
    span_ns: tuple[int, int] | None = None,
) -> tuple[Receiver, list[Origin]]:
    """Build the receiver's model from its attitude and antenna map, and list their files.

    Of several dated maps, the one that is valid in the middle of the span is taken. Without
    `antenna_map`, the receiver has no phase centre variations.
    """
    origins = list(attitude.origins if attitude else ())
    if antenna_map is None:
        return Receiver(satellite, attitude), origins
    middle_ns = None if span_ns is None else sum(span_ns) // 2
    satellite, antenna = mount_antenna(satellite, antenna_map, middle_ns)
    return Receiver(satellite, attitude, antenna), [*origins, antenna_map.origin]
