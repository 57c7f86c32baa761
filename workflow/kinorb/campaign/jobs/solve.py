"""Solve an arc."""

from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

from kinorb.archives import reading
from kinorb.campaign.job import Job
from kinorb.campaign.jobs.parse import read_days
from kinorb.campaign.layout import Span
from kinorb.campaign.work import Record, Work, notes_in_span
from kinorb.errors import InputError, KinorbError
from kinorb.formats.antex import Antex
from kinorb.formats.bias_sinex import Biases
from kinorb.formats.orbex import SatelliteAttitudes
from kinorb.formats.records import Clocks, Ephemeris, Quaternions
from kinorb.models.attitude import InvertedAttitudeError, attitude_misfit_deg
from kinorb.models.transmitters import Products, extract_sp3_clocks
from kinorb.pipeline import roles
from kinorb.pipeline.antenna_maps import build_receiver
from kinorb.pipeline.checks import collect_warnings
from kinorb.pipeline.diagnosis import warn_of_uneven_epochs
from kinorb.pipeline.files import publish
from kinorb.pipeline.loading import load_optional, merge_parts
from kinorb.pipeline.roles import Role
from kinorb.pipeline.solution_tables import Result, build_result
from kinorb.pipeline.solve import solve_tracks
from kinorb.pipeline.summary_text import solution_summary
from kinorb.pipeline.systems import keep_covered_systems
from kinorb.pipeline.tables import for_json
from kinorb.preprocess.tracks import Tracks
from kinorb.settings import Method
from kinorb.solve.linearise import Receiver
from kinorb.solve.orbit import Solution
from kinorb.solve.sampling import fit_interval


@dataclass(frozen=True)
class SolverInputs:
    """What the solver reads for one arc, with the notes that came up in reading it."""

    tracks: Tracks
    products: Products | None  # None without orbits or clocks
    attitude: Quaternions | None
    missing: list[str]  # which of the arc's own files could not be had
    warnings: list[str]  # of reading the others


@dataclass(frozen=True)
class _Outcome:
    """A solution, which may be empty, with its status and the reason for that."""

    solution: Solution
    status: str = "ok"
    reason: str = ""
    attitude_fault: str = ""


def solve(job: Job) -> None:
    """Write an arc's orbit, or empty tables that say why it could not be solved."""
    layout, span_ns = job.layout, job.layout.arcs[job["arc"]]
    body, method = layout.satellites[job["satellite"]], layout.methods[job["method"]]
    pattern = load_optional(roles.ANTENNA_MAP, job.inputs("antenna_map") or None)
    with collect_warnings() as warnings:
        inputs = read_solver_inputs(job, job["arc"], Work.load(job.input["tracks"][0], Tracks))
        inputs, fault = _keep_covered_systems(inputs)
        receiver, origins = build_receiver(body, inputs.attitude, pattern, span_ns)
        method = fit_interval(method, inputs.tracks.between(*span_ns).time_ns)
        outcome = fault or _try_to_solve(inputs, receiver, method, span_ns)
        warn_of_uneven_epochs(outcome.solution, inputs.tracks, method.solver.interval_s)
    if outcome.status != "ok" and inputs.missing:
        outcome = replace(outcome, status="no data", reason="; ".join(inputs.missing))
    positions, misfit_deg = outcome.solution.positions, None
    if inputs.attitude and len(positions):
        misfit_deg = attitude_misfit_deg(
            body, inputs.attitude, positions.time_ns, positions.position_m
        )
    about = {
        "series": layout.series,
        "status": outcome.status,
        "reason": outcome.reason,
        "warnings": list(dict.fromkeys([*inputs.warnings, *warnings])),
        "attitude_fault": outcome.attitude_fault,
        "attitude_misfit_deg": misfit_deg,
        "made_with": job.made_with,
    }
    origins = [*(inputs.products.origins if inputs.products else ()), *origins]
    result = build_result(
        outcome.solution, inputs.tracks, origins, body, method, span_ns, **for_json(about)
    )
    publish(result.files(job.folder))
    print_summary(result)


def print_summary(result: Result) -> None:
    """Print what `kinorb solve` would, for the job's log: the warnings, and then the summary."""
    for warning in result.orbit.metadata["warnings"]:
        print(f"kinorb: warning: {warning}")
    print(solution_summary(result.orbit))


def _keep_covered_systems(inputs: SolverInputs) -> tuple[SolverInputs, _Outcome | None]:
    """Return the inputs without the constellations that the products lack, and a failure if all."""
    if inputs.products is None:
        return inputs, None
    try:
        return replace(inputs, tracks=keep_covered_systems(inputs.tracks, inputs.products)), None
    except InputError as error:
        return inputs, _Outcome(Solution.empty(), "failed", str(error))


def _try_to_solve(
    inputs: SolverInputs, receiver: Receiver, method: Method, span_ns: Span
) -> _Outcome:
    """Solve an arc, turning an error into a status, and inverted attitude into the nominal one."""
    if not len(inputs.tracks.between(*span_ns)):
        return _Outcome(Solution.empty(), "no data", "no observations")
    if inputs.products is None:
        return _Outcome(Solution.empty(), "no data", "no GNSS orbits or clocks")
    try:
        return _Outcome(solve_tracks(inputs.tracks, inputs.products, receiver, method, span_ns))
    except InvertedAttitudeError as error:
        nominal = _try_to_solve(inputs, replace(receiver, attitude=None), method, span_ns)
        return replace(nominal, attitude_fault=str(error))
    except KinorbError as error:
        return _Outcome(Solution.empty(), "failed", str(error))


def read_solver_inputs(job: Job, arc: str, tracks: Work[Tracks]) -> SolverInputs:
    """Read the GNSS products and the attitude that go with an arc's tracks."""
    layout, notes = job.layout, list(tracks.notes)

    def rows(role: Role[Record], kind: type[Record]) -> Record | None:
        work = read_days(job, role, kind, job["satellite"], arc)
        notes.extend(work.notes)
        return work.rows

    orbits, clocks = rows(roles.ORBITS, Ephemeris), rows(roles.CLOCKS, Clocks)
    if orbits and not layout.catalogue.has("clocks"):
        clocks = extract_sp3_clocks(orbits)
    missing = notes_in_span(notes, layout.arcs[arc])
    optional = rows(roles.BIASES, Biases), rows(roles.GPS_ATTITUDE, SatelliteAttitudes)
    attitude, products = rows(roles.ATTITUDE, Quaternions), None
    if orbits and clocks and (wanted := layout.download("antex", arc[:10])):
        antex = read_antex(wanted.path, job.read_checksum(wanted))
        products = Products(orbits, clocks, antex, *optional)
    warnings = notes_in_span(notes, layout.arcs[arc], missing=False)
    return SolverInputs(tracks.rows or Tracks.empty(), products, attitude, missing, warnings)


@cache
def read_antex(path: Path, checksum: str) -> Antex:
    """Read an ANTEX file once for each checksum, so that forked jobs share it."""
    return merge_parts(roles.ANTEX, reading.read(path, roles.ANTEX, None))
