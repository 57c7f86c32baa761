"""Solve an arc, and estimate a campaign's antenna map."""

from kinorb.campaign.job import PROVISIONAL_MAP, Job
from kinorb.errors import KinorbError, warn
from kinorb.formats.antex import Antex
from kinorb.formats.records import Clocks, Ephemeris, Quaternions
from kinorb.models.transmitters import Products, clocks_of
from kinorb.pipeline.antenna_maps import ArcInputs, map_of_arcs, receiver_of
from kinorb.pipeline.checks import noted_warnings
from kinorb.pipeline.files import publish
from kinorb.pipeline.solution_tables import result_of
from kinorb.pipeline.solve import solve_tracks
from kinorb.preprocess.tracks import Tracks
from kinorb.settings import Method, Screening, Solver
from kinorb.solve.orbit import Solution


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
    arcs = []
    for span_ns, part in zip(job.params["spans_ns"], job.parts(), strict=True):
        tracks, products = part.rows("tracks", Tracks), _products(part, part.read("antex"))
        if tracks and products:
            arcs.append(
                ArcInputs(tracks, products, part.rows("attitude", Quaternions), tuple(span_ns))
            )
    estimated = map_of_arcs(arcs, satellite, settings)
    provisional = [f"{PROVISIONAL_MAP}: most of its arcs lacked data."] * (
        2 * estimated.arcs < len(job.params["parts"])
    )
    publish({job.path("out"): estimated.file(*provisional)})
