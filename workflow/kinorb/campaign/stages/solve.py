"""Solve an arc, and estimate a campaign's antenna map."""

import re
from contextlib import suppress

import numpy as np

from kinorb.campaign.checks import noted_warnings, require_overlap
from kinorb.campaign.files import PROVISIONAL_MAP, publish
from kinorb.campaign.job import Job
from kinorb.campaign.stages.solution_tables import Result, result_of
from kinorb.errors import InputError, KinorbError, warn
from kinorb.formats.antex import Antenna, Antex, write_antex
from kinorb.formats.records import SIMULATED, Clocks, Ephemeris, Origin, Quaternions
from kinorb.geodesy.arrays import Times, rms
from kinorb.geodesy.time import SECOND_NS, span_text
from kinorb.models.satellites import Satellite
from kinorb.models.transmitters import Products, clocks_of
from kinorb.preprocess.reasons import Reason
from kinorb.preprocess.tracks import Tracks
from kinorb.settings import Method, Screening, Solver
from kinorb.solve.antenna_map import blank_map, estimate_map
from kinorb.solve.arc import UnsolvableError, set_up
from kinorb.solve.fit import fit_arc
from kinorb.solve.linearise import Receiver
from kinorb.solve.orbit import Solution, solve_arc

_PRODUCT_GAPS = ("no GPS orbit", "no GPS clock", "no GPS antenna")


def solve_tracks(
    tracks: Tracks, products: Products, receiver: Receiver, method: Method, span_ns: tuple[int, int]
) -> Solution:
    _check_products(products, tracks.time_ns)
    solution = solve_arc(tracks, products, receiver, method.solver, span_ns)
    if not solution.positions.usable.any():
        used = solution.residuals.reason == Reason.USED
        raise UnsolvableError(
            f"no epoch is usable: the formal errors are too large, with an LC RMS of "
            f"{rms(solution.residuals.phase_m[used]):.3f} m. Phase needs a span of 20 minutes or "
            "more; if that RMS is large, check the time system and the phases' units"
        )
    _warn_of_limits(solution, tracks, products)
    return solution


def _check_products(products: Products, time_ns: Times) -> None:
    require_overlap("GPS orbits", products.orbits, time_ns)
    require_overlap("GPS clocks", products.clocks, time_ns)
    if not (products.orbits.satellite.astype("U1") == "G").any():
        raise InputError(products.orbits.files, "there are no GPS satellites among these orbits")
    antex, times = products.antex, (int(time_ns.min()), int(time_ns.max()))
    if not any(
        one.valid_ns[0] <= times[1] and one.valid_ns[1] >= times[0] for one in antex.antennas
    ):
        raise InputError(antex.origin.file, f"no GPS antenna is valid for {span_text(time_ns)}")

    # Weekly releases of one model, such as IGS05_1402 and IGS05_1627, only add antennas.
    named = {model: o.file for o in products.origins[:-1] if (model := _antenna_model(o.antex))}
    own = _antenna_model(antex.origin.antex)
    for model, file in named.items():
        if own and model != own:
            warn(
                f"{file} was made with the antenna model {model}, but {antex.origin.file} is "
                f"{own}; the orbit will be off by centimetres"
            )


def _antenna_model(name: str) -> str:
    match = re.match(r"IG[SB](R?[0-9]+)", name.upper())
    return f"igs{match[1]}" if match else ""


def _warn_of_limits(solution: Solution, tracks: Tracks, products: Products) -> None:
    """What makes this orbit worse or shorter than the user may expect."""
    if solution.clock_step_s > 30:
        warn(
            f"GPS clocks of {products.clocks.files} are {solution.clock_step_s:g} s apart. The "
            "weights allow for interpolating them, but clocks at 30 s give a far better orbit"
        )
    if (step_s := products.orbits.step_ns.max() / SECOND_NS) > 900:
        warn(f"GPS orbits of {products.orbits.files} are {step_s:g} s apart; 900 s is needed")
    if (share := np.mean(tracks.civil_code[tracks.reason == Reason.USED])) > 0.01:
        warn(
            f"{share:.0%} of the codes in {tracks.files} are civil ones (C1 or L2C) for want of P1 "
            "or P2. Each GPS satellite's P1-C1 bias is left in them: up to about 0.7 m, or 1.8 m "
            "in PC. Ambiguities absorb it, so positions change by millimetres"
        )


def warn_of_product_gaps(result: Result) -> None:
    left_out = result.orbit.metadata["summary"]["epochs_left_out"]
    for why in _PRODUCT_GAPS:
        if why in left_out:
            warn(f"{left_out[why]} epochs are left out: {why}, and kinorb does not extrapolate")


def map_file(antenna: Antenna, comment: str, *, simulated: bool) -> bytes:
    comments = ["Ionosphere-free pattern, the same on both frequencies.", comment]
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


def _products(job: Job, antex: Antex) -> Products | None:
    orbits = job.rows("orbits", Ephemeris)
    if orbits is None:
        return None
    clocks = job.rows("clocks", Clocks) if job.files["clocks"] else clocks_of(orbits)
    return Products(orbits, clocks, antex) if clocks else None


def solve(job: Job) -> None:
    """An arc that cannot be solved gets tables without rows, which say why."""
    settings = job.params
    method = Method(
        settings["method"], Screening(**settings["screening"]), Solver(**settings["solver"])
    )
    tracks = job.rows("tracks", Tracks) or Tracks.empty()
    products, attitude = _products(job, job.read("antex")), job.rows("attitude", Quaternions)
    receiver, of_receiver = receiver_of(job.satellite, attitude, job.read("antenna_map"))
    origins = [*(products.origins if products else ()), *of_receiver]

    solution, status, reason = Solution.empty(), "ok", ""
    with noted_warnings() as notes:
        if receiver.antenna_map and not receiver.antenna_map.variation_m.any():
            warn("the antenna map is zero: it needs ten hours of data with 30 s clocks")
        if not len(tracks.between(*job.span_ns)):
            status, reason = "no data", "no observations"
        elif products is None:
            status, reason = "no data", "no GPS orbits or clocks"
        else:
            try:
                solution = solve_tracks(tracks, products, receiver, method, job.span_ns)
            except KinorbError as error:
                status, reason = "failed", str(error)
    if status != "ok":
        lacking = job.notes_of(job.span_ns)
        status, reason = "no data" if lacking else status, "; ".join(lacking) or reason
        print(f"{status}: {reason}")
    more = {"status": status, "reason": reason, "warnings": notes}
    result = result_of(solution, tracks, origins, job.satellite, method, job.span_ns, **more)
    publish(result.files(job.path("out").parent))


def estimate_antenna_map(job: Job) -> None:
    """From the arcs that can be solved. With too little data the map is zero."""
    settings, satellite = Solver(**job.params["solver"]), job.satellite
    problems = []
    for span_ns, part in zip(job.params["spans_ns"], job.parts(), strict=True):
        tracks, products = part.rows("tracks", Tracks), _products(part, part.read("antex"))
        receiver = Receiver(satellite, part.rows("attitude", Quaternions))
        if tracks and products:
            with suppress(UnsolvableError):
                arc = set_up(tracks, products, receiver, settings, tuple(span_ns))
                problems.append(fit_arc(arc, products, receiver, settings).problem)
    antenna = estimate_map(problems, satellite.name, settings)
    comment = (
        f"From {len(problems)} arcs." if antenna else "Zero: too little data with 30 s clocks."
    )
    simulated = any(
        origin.simulated for problem in problems for origin in problem.arc.tracks.origins
    )
    if 2 * len(problems) < len(job.params["parts"]):
        comment = f"{PROVISIONAL_MAP}: most of its arcs lacked data."
    content = map_file(antenna or blank_map(satellite.name, settings), comment, simulated=simulated)
    publish({job.path("out"): content})
