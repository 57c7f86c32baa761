"""The public functions: files in, tables out. `kinorb solve`, `compare` and `slr` call them."""

import datetime as dt
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from kinorb.campaign import checks, tables
from kinorb.campaign.files import (
    File,
    Files,
    as_paths,
    load,
    open_sources,
    parse,
    publish,
    read_bytes,
    twin_members,
)
from kinorb.campaign.stages import solve
from kinorb.campaign.stages.compare import compare_with
from kinorb.campaign.stages.preprocess import screen_span
from kinorb.campaign.stages.slr import laser_tables
from kinorb.campaign.stages.solution_tables import Result, result_of
from kinorb.errors import InputError, KinorbError, warn
from kinorb.formats import kinds
from kinorb.formats.parquet import Table, write_parquet
from kinorb.formats.records import Ephemeris, Observations, Origin
from kinorb.formats.text import decode, plain
from kinorb.geodesy.arrays import Flags, median
from kinorb.geodesy.time import SECOND_NS, iso, parse_time, span_text
from kinorb.models.satellites import Satellite, identify, satellite_named
from kinorb.models.stations import Network
from kinorb.models.transmitters import Products, clocks_of
from kinorb.settings import Laser, method_named
from kinorb.solve.arc import UnsolvableError
from kinorb.solve.epochs import choose_epochs
from kinorb.validate import laser, ranges
from kinorb.validate.compare import ANOTHER_ORBIT_M
from kinorb.validate.orbits import one_satellite

Time = str | dt.date


def solve_orbit(
    *,
    satellite: str,
    obs: Files,
    orbits: Files,
    antex: File,
    clocks: Files | None = None,
    attitude: Files | None = None,
    offsets: Files | None = None,
    antenna_map: File | None = None,
    satellite_data: File | None = None,
    method: str = "refined",
    settings: Mapping[str, Any] | None = None,
    start: Time | None = None,
    end: Time | None = None,
    out: File | None = None,
) -> Result:
    """Solve one arc, from `start` up to but without `end` (GPS time; by default all the data).

    The arguments are those of `kinorb solve`. With `out`, the tables are also written there.
    """
    chosen = method_named(method, settings)
    body = _satellite(satellite, satellite_data)
    with checks.noted_warnings() as notes:
        observations = _required("observations", obs, body.level1b_letter)
        span_ns = _span(observations, start, end, chosen.solver.interval_s)
        checks.require_satellite(observations.origins, body)
        tracks = screen_span(observations, body, chosen.screening, span_ns)
        ephemeris = _required("orbits", orbits)
        given_clocks = load("clocks", clocks)
        if given_clocks is None and not len(given_clocks := clocks_of(ephemeris)):
            raise InputError(ephemeris.files, "there are no GPS clocks here, and none were given")
        products = Products(ephemeris, given_clocks, load("antex", antex))
        quaternions = load("attitude", attitude, body.level1b_letter)
        pattern = load("antenna_map", antenna_map)
        if quaternions is not None:
            checks.require_satellite(quaternions.origins, body)
            checks.require_overlap("quaternions", quaternions, tracks.time_ns)
        body, origins = _with_offsets(body, offsets, span_ns[0])
        receiver, of_receiver = solve.receiver_of(body, quaternions, pattern)
        origins += [*products.origins, *of_receiver]
        try:
            solution = solve.solve_tracks(tracks, products, receiver, chosen, span_ns)
        except UnsolvableError as error:
            raise InputError(observations.files, str(error)) from None
    more = {"warnings": notes, "own_antenna_map": solution.antenna_map is not None}
    result = result_of(solution, tracks, origins, body, chosen, span_ns, **more)
    solve.warn_of_product_gaps(result)
    if out is not None:
        contents, map_path = result.files(Path(out)), Path(out) / "antenna_map.atx"
        if solution.antenna_map:
            simulated = result.orbit.metadata["simulated"]
            comment = f"From {iso(span_ns[0])} to {iso(span_ns[1])}"
            contents[map_path] = solve.map_file(solution.antenna_map, comment, simulated=simulated)
        publish(contents)
    return result


def compare_orbit(orbit: File | Table, reference: Files, *, out: File | None = None) -> Table:
    """Radial, along-track and cross-track differences of an orbit from a reference orbit."""
    ephemeris, usable, made_by = _orbit(orbit)
    known = identify(ephemeris.origins[0].satellite or str(ephemeris.satellite[0]))
    parts = [
        _reference(path, known.level1b_letter if known else "") for path in as_paths(reference)
    ]
    if not parts:
        raise KinorbError("no reference orbit was given")
    references = Ephemeris.merge(parts)
    if known:
        checks.require_satellite(references.origins, known)
    table = compare_with(ephemeris, usable, references, made_by)
    if out is not None:
        publish({Path(out) / "differences.parquet": write_parquet(table)})
    return table


def slr_residuals(
    orbit: File | Table,
    *,
    satellite: str,
    normal_points: Files,
    stations: File,
    eccentricities: File,
    post_seismic: File | None = None,
    ocean_loading: File | None = None,
    data_handling: File | None = None,
    attitude: Files | None = None,
    offsets: Files | None = None,
    satellite_data: File | None = None,
    settings: Mapping[str, Any] | None = None,
    out: File | None = None,
) -> Table:
    """A row for every normal point. The arguments are those of `kinorb slr`."""
    rules, body = Laser().with_values(settings or {}), _satellite(satellite, satellite_data)
    with checks.noted_warnings() as notes:
        ephemeris, usable, _ = _orbit(orbit, body.sp3_id)
        quaternions = load("attitude", attitude, body.level1b_letter)
        checks.require_satellite(
            [*ephemeris.origins, *(quaternions.origins if quaternions else ())], body
        )
        if quaternions is not None:
            checks.require_overlap("quaternions", quaternions, ephemeris.time_ns)
        body, origins = _with_offsets(body, offsets, int(ephemeris.time_ns[0]))
        network = Network(
            load("stations", stations),
            load("eccentricities", eccentricities),
            load("post_seismic", post_seismic),
            load("ocean_loading", ocean_loading),
            load("data_handling", data_handling),
        )
        prepared = ranges.prepare(_required("normal_points", normal_points), network, body, rules)
        residuals = laser.laser_residuals(
            prepared, ephemeris.take(usable), body, quaternions, rules
        )
        if (distance_m := median(np.abs(residuals.residual_m))) > ANOTHER_ORBIT_M:
            cause = f"it is not an Earth-fixed orbit of {body.name}"
            raise InputError(
                ephemeris.files, f"the ranges miss it by {distance_m / 1e3:.1f} km: {cause}"
            )
        residuals = laser.edited(residuals, rules)
        if not (residuals.reason == "").any():
            warn(
                f"no normal point can be used; they cover {span_text(residuals.time_ns)}, "
                f"and the orbit {span_text(ephemeris.time_ns)}"
            )
    metadata = tables.provenance(
        [*residuals.origins, *origins],
        frame=ephemeris.origins[0].frame,
        satellite=body.name,
        settings=asdict(rules),
        not_applied=network.not_applied,
        warnings=notes,
    )
    made = laser_tables(residuals, metadata)
    if out is not None:
        publish({Path(out) / f"{name}.parquet": write_parquet(t) for name, t in made.items()})
    return made["slr_residuals"]


def read_table(file: File) -> Table:
    """Any Parquet table that kinorb wrote, with its metadata."""
    return load("table", file)


def _required(role: str, files: Files, letter: str = "") -> Any:
    if not (paths := as_paths(files)):
        raise KinorbError(f"no file of {role.replace('_', ' ')} was given")
    return load(role, paths, letter)


def _satellite(name: str, data: File | None) -> Satellite:
    if data is None:
        return satellite_named(name)
    import yaml

    try:
        added = yaml.safe_load(decode(plain(read_bytes(Path(data)))))
        if not (isinstance(added, dict) and all(isinstance(v, dict) for v in added.values())):
            raise KinorbError("expected satellite names, each with its keys indented under it")
        return satellite_named(name, {str(key): values for key, values in added.items()})
    except InputError:
        raise
    except (yaml.YAMLError, ValueError, KinorbError) as error:
        raise InputError(data, " ".join(str(error).split())) from None


def _with_offsets(
    body: Satellite, files: Files | None, time_ns: int
) -> tuple[Satellite, list[Origin]]:
    offsets = load("offsets", files, body.level1b_letter)
    if offsets is None:
        return body, []
    checks.require_satellite(offsets.origins, body)
    return body.with_offsets(offsets, time_ns), list(offsets.origins)


def _span(
    observations: Observations, start: Time | None, end: Time | None, interval_s: float
) -> tuple[int, int]:
    _, epoch_ns = choose_epochs(observations.time_ns, interval_s)
    if not len(epoch_ns):
        raise InputError(observations.files, f"no epoch is near a multiple of {interval_s:g} s")
    start_ns = int(epoch_ns[0]) if start is None else parse_time(start)
    end_ns = int(epoch_ns[-1]) + round(interval_s * SECOND_NS) if end is None else parse_time(end)
    if start is not None and end is not None and start_ns >= end_ns:
        raise KinorbError(f"the end, {iso(end_ns)}, is not after the start, {iso(start_ns)}")
    if not ((epoch_ns >= start_ns) & (epoch_ns < end_ns)).any():
        wanted = " ".join(f"{word} {t}" for word, t in (("from", start), ("before", end)) if t)
        cause = f"the observations cover {span_text(observations.time_ns)}; there are none {wanted}"
        raise InputError(observations.files, cause)
    return start_ns, end_ns


def _orbit(orbit: File | Table, sp3_id: str = "") -> tuple[Ephemeris, Flags, dict[str, Any]]:
    if isinstance(orbit, Table):
        ephemeris, usable = tables.as_ephemeris(orbit, Origin("the orbit table"))
        made_by = orbit.metadata
    else:
        path = _orbit_file(orbit)
        if len(sources := open_sources(path)) != 1:
            raise InputError(path, f"the archive holds {len(sources)} files, not one orbit")
        if kinds.fits(sources[0], "table"):
            ephemeris, usable, made_by = tables.read_orbit_table(sources[0])
        else:
            ephemeris = one_satellite(
                Ephemeris.merge([kinds.read(sources[0], "reference")]), sp3_id
            )
            usable, made_by = np.ones(len(ephemeris), dtype=bool), {}
    _require_usable(ephemeris, usable)
    return ephemeris, usable, made_by


def _reference(file: File, letter: str) -> Ephemeris:
    """Of an orbit table, only the usable epochs."""
    path = _orbit_file(file)
    sources = open_sources(path, twin_members(letter))
    if len(sources) == 1 and kinds.fits(sources[0], "table"):
        ephemeris, usable, _ = tables.read_orbit_table(sources[0])
        _require_usable(ephemeris, usable)
        return ephemeris.take(usable)
    return Ephemeris.merge(parse("reference", str(path), sources))


def _orbit_file(file: File) -> Path:
    return Path(file) / "orbit.parquet" if Path(file).is_dir() else Path(file)


def _require_usable(ephemeris: Ephemeris, usable: Flags) -> None:
    if not usable.any():
        raise InputError(ephemeris.files, "the orbit has no usable position")
