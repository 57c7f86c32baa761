"""The way from GPS observations and products to the tables of an orbit."""

import datetime as dt
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from kinorb.errors import InputError, KinorbError
from kinorb.formats.icgem import GravityModel
from kinorb.formats.records import Observations
from kinorb.geodesy.time import SECOND_NS, iso, parse_time, span_text
from kinorb.models.transmitters import Products, clocks_of
from kinorb.pipeline import checks, roles
from kinorb.pipeline.antenna_maps import receiver_of, write_map_antex
from kinorb.pipeline.biases import warn_of_unused_products, without_code_biases
from kinorb.pipeline.diagnosis import diagnose_solution, warn_of_product_gaps
from kinorb.pipeline.files import File, Files, publish
from kinorb.pipeline.loading import apply_offset_files, load, load_optional, load_satellite
from kinorb.pipeline.margins import solve_with_margin
from kinorb.pipeline.product_checks import check_products
from kinorb.pipeline.solution_tables import Result, result_of
from kinorb.preprocess.margins import widened
from kinorb.preprocess.tracks import Tracks, screen_span
from kinorb.settings import REDUCED_DYNAMIC, Method, method_named
from kinorb.solve.arc import UnsolvableError
from kinorb.solve.epochs import choose_epochs
from kinorb.solve.linearise import Receiver
from kinorb.solve.orbit import Solution

Time = str | dt.date


def solve_orbit(
    *,
    satellite: str,
    obs: Files,
    orbits: Files,
    antex: File,
    clocks: Files | None = None,
    biases: Files | None = None,
    gps_attitude: Files | None = None,
    attitude: Files | None = None,
    offsets: Files | None = None,
    antenna_map: File | None = None,
    satellite_data: File | None = None,
    method: str = "refined",
    gravity: File | None = None,
    settings: Mapping[str, object] | None = None,
    start: Time | None = None,
    end: Time | None = None,
    out: File | None = None,
) -> Result:
    """Solve one arc, from `start` up to but without `end` (GPS time; by default all the data).

    The arguments are those of `kinorb solve`. With `out`, the tables are also written there.
    """
    chosen = method_named(method, settings)
    body = load_satellite(satellite, satellite_data)
    # A single arc has no neighbour to meet, and should rest only on the data of the span named.
    if "margin_s" not in (settings or {}):
        chosen = chosen.with_values({"margin_s": 0})
    field = _load_gravity(gravity, chosen)
    if field is not None:  # the reduced-dynamic fit starts from a `refined` solution
        chosen = replace(chosen, name="refined")
    with checks.noted_warnings() as notes:
        observations = load(roles.OBSERVATIONS, obs, body)
        span_ns = _choose_span(observations, start, end, chosen.solver.interval_s)
        checks.require_satellite(observations.origins, body)
        tracks = screen_span(observations, body, chosen.screening, widened(span_ns, chosen))
        products = _load_products(orbits, clocks, antex, biases, gps_attitude)
        quaternions = load_optional(roles.ATTITUDE, attitude, body)
        given_map = load_optional(roles.ANTENNA_MAP, antenna_map)
        if quaternions is not None:
            checks.require_satellite(quaternions.origins, body)
            checks.require_overlap("quaternions", quaternions, tracks.time_ns)
        body, origins = apply_offset_files(body, offsets, span_ns[0])
        receiver, receiver_origins = receiver_of(body, quaternions, given_map, span_ns)
        origins += [*products.origins, *receiver_origins]
        try:
            solution = solve_tracks(
                tracks, products, receiver, chosen, span_ns, keep_weak=field is None
            )
        except UnsolvableError as error:
            raise InputError(observations.files, str(error)) from None
    metadata = {"warnings": notes, "own_antenna_map": solution.antenna_map is not None}
    result = result_of(solution, tracks, origins, body, chosen, span_ns, **metadata)
    warn_of_product_gaps(result)
    if field is not None:
        from kinorb.pipeline.dynamic import reduced_dynamic  # kinematic methods load no forces

        result = reduced_dynamic(result, field, observations.files)
    if out is not None:
        contents = result.files(Path(out))
        if solution.antenna_map:
            simulated = result.orbit.metadata["simulated"]
            comment = f"From {iso(span_ns[0])} to {iso(span_ns[1])}"
            contents[Path(out) / "antenna_map.atx"] = write_map_antex(
                solution.antenna_map, comment, simulated=simulated
            )
        publish(contents)
    return result


def solve_tracks(
    tracks: Tracks,
    products: Products,
    receiver: Receiver,
    method: Method,
    span_ns: tuple[int, int],
    *,
    keep_weak: bool = False,
) -> Solution:
    """Check the products, solve one arc from its screened tracks, and warn of what is amiss.

    `solve_orbit` and a campaign both call this. The arc is solved with the method's margin, as far
    as the tracks reach, and cut to its span. An arc without a usable epoch raises UnsolvableError,
    unless its data is sound and `keep_weak` is set.
    """
    check_products(products, tracks)
    tracks = without_code_biases(tracks, products.biases)
    solution = solve_with_margin(tracks, products, receiver, method, span_ns)
    diagnose_solution(solution, tracks, products, keep_weak=keep_weak)
    warn_of_unused_products(solution, products)
    return solution


def _load_gravity(file: File | None, method: Method) -> GravityModel | None:
    """Read the gravity field of a reduced-dynamic method, or return None for a kinematic one.

    A missing field, or one given to a kinematic method, raises KinorbError.
    """
    if file is None and method.kind == REDUCED_DYNAMIC:
        raise KinorbError(f"the method {method.name} needs --gravity, a field in ICGEM's format")
    if file is not None and method.kind != REDUCED_DYNAMIC:
        cause = f"the method {method.name} is kinematic, and takes no gravity field"
        raise KinorbError(f"{cause}; leave it out, or choose --method {REDUCED_DYNAMIC}")
    return load_optional(roles.GRAVITY, file)


def _load_products(
    orbits: Files, clocks: Files | None, antex: File, biases: Files | None, attitude: Files | None
) -> Products:
    """Read the GPS products. Without clock files, the clocks are those of the SP3 files."""
    ephemeris = load(roles.ORBITS, orbits)
    given_clocks = load_optional(roles.CLOCKS, clocks)
    if given_clocks is None:
        given_clocks = clocks_of(ephemeris)
        if not len(given_clocks):
            raise InputError(ephemeris.files, "there are no GPS clocks here, and none were given")
    return Products(
        ephemeris,
        given_clocks,
        load(roles.ANTEX, antex),
        load_optional(roles.BIASES, biases),
        load_optional(roles.GPS_ATTITUDE, attitude),
    )


def _choose_span(
    observations: Observations, start: Time | None, end: Time | None, interval_s: float
) -> tuple[int, int]:
    """Return the arc's start and exclusive end in nanoseconds: as given, or else all the data.

    A span without observations is refused.
    """
    _, epoch_ns = choose_epochs(observations.time_ns, interval_s)
    if not len(epoch_ns):
        raise InputError(observations.files, f"no epoch is near a multiple of {interval_s:g} s")
    start_ns = int(epoch_ns[0]) if start is None else parse_time(start)
    end_ns = int(epoch_ns[-1]) + round(interval_s * SECOND_NS) if end is None else parse_time(end)
    if start is not None and end is not None and start_ns >= end_ns:
        raise KinorbError(f"the end, {iso(end_ns)}, is not after the start, {iso(start_ns)}")
    if not ((epoch_ns >= start_ns) & (epoch_ns < end_ns)).any():
        limits = {"from": start, "before": end}
        wanted = " ".join(f"{word} {time}" for word, time in limits.items() if time)
        cause = f"the observations cover {span_text(observations.time_ns)}; there are none {wanted}"
        raise InputError(observations.files, cause)
    return start_ns, end_ns
