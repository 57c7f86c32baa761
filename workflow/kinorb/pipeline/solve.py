"""The way from GNSS observations and products to the tables of an orbit."""

from __future__ import annotations  # so that help() shows the short names of types

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from kinorb.errors import InputError, KinorbError
from kinorb.formats.icgem import GravityModel
from kinorb.geodesy.time import iso
from kinorb.models.transmitters import Products, extract_sp3_clocks
from kinorb.pipeline import checks, roles
from kinorb.pipeline.antenna_maps import build_receiver, write_map_antex
from kinorb.pipeline.biases import remove_code_biases, warn_of_unused_products
from kinorb.pipeline.diagnosis import diagnose_solution, warn_of_product_gaps, warn_of_uneven_epochs
from kinorb.pipeline.files import File, Files, publish
from kinorb.pipeline.loading import apply_offset_files, load, load_optional, load_satellite
from kinorb.pipeline.margins import solve_with_margin
from kinorb.pipeline.product_checks import check_products
from kinorb.pipeline.solution_tables import Result, build_result
from kinorb.pipeline.span import Time, choose_span, note_strays, parse_span
from kinorb.pipeline.systems import (
    keep_covered_systems,
    require_chosen_systems,
    warn_of_unmapped_systems,
)
from kinorb.pipeline.undescribed import describe_from_data, undescribed_satellite
from kinorb.preprocess.margins import add_margins
from kinorb.preprocess.tracks import Tracks, screen_span
from kinorb.settings import REDUCED_DYNAMIC, Method, method_named
from kinorb.solve.arc import UnsolvableError
from kinorb.solve.linearise import Receiver
from kinorb.solve.orbit import Solution
from kinorb.solve.sampling import fit_interval


def solve_orbit(
    *,
    satellite: str | None = None,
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
    """Solve a low Earth orbiter's orbit over one arc, from its GNSS observations.

    This is the command `kinorb solve`. The format and compression of each file are detected from
    its content. A `File` is a path, and `Files` is one path or an iterable of paths.

    Parameters
    ----------
    satellite : str, optional
        The satellite's name: "grace-a" to "grace-d", "champ", or one from `satellite_data`.
        Without it the orbit is that of the antenna, and a warning says what to describe.
    obs : Files
        The receiver's observations, as RINEX or GPS1B.
    orbits : Files
        Precise GNSS orbits in SP3, best with those of the days before and after.
    antex : File
        The ANTEX file that the GNSS orbits and clocks were made with.
    clocks : Files, optional
        GNSS clocks in RINEX. By default the clocks in the SP3 files are used.
    biases : Files, optional
        Bias-SINEX or DCB files of the same series as the clocks. Code biases are removed from the
        observations, and phase biases allow ambiguities to be fixed.
    gps_attitude : Files, optional
        The transmitters' attitude in ORBEX, of the same series, in place of the yaw mask.
    attitude : Files, optional
        The satellite's attitude as SCA1B, ORBEX or a table of quaternions. By default the
        attitude is nominal.
    offsets : Files, optional
        VGN1B or VSL1B files, whose offsets replace the satellite's built-in ones.
    antenna_map : File, optional
        The phase centre variation (PCV) map of the receiver's antenna, in ANTEX. Without one,
        the method "refined" estimates a map from this arc if there is enough data.
    satellite_data : File, optional
        A YAML file that describes further satellites (see docs/satellites.md).
    method : {"refined", "paper", "reduced-dynamic"}, default "refined"
        The first two give kinematic orbits. The third fits the observations under a force model.
    gravity : File, optional
        A gravity field in ICGEM's format. "reduced-dynamic" needs one, and the others take none.
    settings : mapping, optional
        Values that replace the method's own, such as ``{"min_elevation_deg": 5}``. The command
        `kinorb settings` lists them.
    start : str, date or datetime, optional
        The start of the arc in GPS time, such as "2007-03-21T06:00". By default the data's start.
    end : str, date or datetime, optional
        The end of the arc in GPS time, which is excluded. By default just after the last epoch.
    out : File, optional
        A folder for the tables, orbit.sp3 and, if a map was estimated, antenna_map.atx. By
        default nothing is written.

    Returns
    -------
    Result
        The tables `orbit`, `residuals` and `dropped`, and either `covariance` (kinematic) or
        `check` (reduced-dynamic). Positions are Earth-fixed and, if `satellite` is given, of the
        centre of mass. Trust only the epochs whose `usable` is true.

    Raises
    ------
    InputError
        If a file cannot be read, the files do not belong together, or a fault in the data leaves
        no usable epoch.
    KinorbError
        If a name, a setting or a time is not valid, `gravity` does not go with `method`, or `out`
        cannot be written.

    Warns
    -----
    KinorbWarning
        If something makes the orbit worse or shorter than you may expect.

    Examples
    --------
    >>> import kinorb
    >>> result = kinorb.solve_orbit(
    ...     satellite="grace-a",
    ...     obs="graa0800.07o.gz",
    ...     orbits="cod14193.sp3.gz",
    ...     clocks="cod14193.clk.gz",
    ...     antex="igs05_1402.atx.gz",
    ...     start="2007-03-21T06:00",
    ...     end="2007-03-21T09:00",
    ...     out="arc",
    ... )
    >>> len(result.orbit)  # three hours at 30 s
    360
    """
    chosen = method_named(method, settings)
    if satellite is None:
        body = undescribed_satellite(satellite_data, offsets)
    else:
        body = load_satellite(satellite, satellite_data)
    # A single arc has no neighbour to meet, and should rest only on the data of the span named.
    if "margin_s" not in (settings or {}):
        chosen = chosen.with_values({"margin_s": 0})
    field = _load_gravity(gravity, chosen)
    if field is not None:  # the reduced-dynamic fit starts from a `refined` solution
        chosen = replace(chosen, name="refined")
    with checks.collect_warnings() as notes:
        observations = load(roles.OBSERVATIONS, obs, body)
        checks.require_satellite(observations.origins, body)
        require_chosen_systems(observations, chosen.screening.systems)
        products = _load_products(orbits, clocks, antex, biases, gps_attitude)
        asked_ns = parse_span(start, end)
        chosen = fit_interval(chosen, observations.between(*asked_ns).time_ns)
        span_ns = choose_span(observations, products, start, end, chosen.solver.interval_s)
        observations = note_strays(observations, asked_ns, span_ns)
        quaternions = load_optional(roles.ATTITUDE, attitude, body)
        if satellite is None:
            body = describe_from_data(body, observations, quaternions, products, chosen, span_ns)
        tracks = screen_span(observations, body, chosen.screening, add_margins(span_ns, chosen))
        tracks = keep_covered_systems(tracks, products)
        given_map = load_optional(roles.ANTENNA_MAP, antenna_map)
        if quaternions is not None:
            checks.require_satellite(quaternions.origins, body)
            checks.require_overlap("quaternions", quaternions, tracks.time_ns)
        body, origins = apply_offset_files(body, offsets, span_ns[0])
        receiver, receiver_origins = build_receiver(body, quaternions, given_map, span_ns)
        origins += [*products.origins, *receiver_origins]
        try:
            solution = solve_tracks(
                tracks, products, receiver, chosen, span_ns, keep_weak=field is None
            )
        except UnsolvableError as error:
            raise InputError(observations.files, str(error)) from None
        if field is None:  # a reduced-dynamic orbit has even epochs of its own
            warn_of_uneven_epochs(solution, tracks, chosen.solver.interval_s)
    metadata = {"warnings": notes, "own_antenna_map": solution.antenna_map is not None}
    result = build_result(solution, tracks, origins, body, chosen, span_ns, asked_ns, **metadata)
    warn_of_product_gaps(result)
    if field is not None:
        from kinorb.pipeline.dynamic import fit_reduced_dynamic  # kinematic methods load no forces

        result = fit_reduced_dynamic(result, field, observations.files)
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
    """Check the products, remove code biases, solve one arc, and warn of what is amiss.

    `solve_orbit` and a campaign both call this. The arc is solved over its span widened by up to
    the setting `margin_s`, as far as the tracks reach, and cut back to its span. An arc without a
    usable epoch raises UnsolvableError, unless its data is sound and `keep_weak` is set.
    """
    check_products(products, tracks)
    warn_of_unmapped_systems(tracks, receiver.antenna_map)
    tracks = remove_code_biases(tracks, products.biases)
    solution = solve_with_margin(tracks, products, receiver, method, span_ns)
    diagnose_solution(solution, tracks, products, method.solver, keep_weak=keep_weak)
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
    """Read the GNSS products. Without clock files, the clocks are those of the SP3 files."""
    ephemeris = load(roles.ORBITS, orbits)
    given_clocks = load_optional(roles.CLOCKS, clocks)
    if given_clocks is None:
        given_clocks = extract_sp3_clocks(ephemeris)
        if not len(given_clocks):
            raise InputError(
                ephemeris.files, "there are no satellite clocks here, and none were given"
            )
    return Products(
        ephemeris,
        given_clocks,
        load(roles.ANTEX, antex),
        load_optional(roles.BIASES, biases),
        load_optional(roles.GPS_ATTITUDE, attitude),
    )
