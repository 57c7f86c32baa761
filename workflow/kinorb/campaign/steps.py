"""From records to tables: the steps that the commands and the workflow's jobs share."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from kinorb.campaign import checks, tables
from kinorb.errors import warn
from kinorb.formats import kinds
from kinorb.formats.antex import Antenna, write_antex
from kinorb.formats.parquet import Table, write_parquet
from kinorb.formats.records import SIMULATED, Ephemeris, Observations, Origin
from kinorb.formats.source import Source
from kinorb.geodesy.arrays import Flags
from kinorb.geodesy.time import SECOND_NS
from kinorb.models.satellites import Satellite
from kinorb.models.transmitters import Products
from kinorb.preprocess.tracks import Tracks, screen
from kinorb.settings import Method, Screening
from kinorb.solve.linearise import Receiver
from kinorb.solve.orbit import Solution, solve_arc
from kinorb.validate.compare import differences_m
from kinorb.validate.orbits import one_satellite

_PRODUCT_GAPS = ("no GPS orbit", "no GPS clock", "no GPS antenna")


@dataclass(frozen=True)
class Result:
    """The tables of one solution."""

    orbit: Table
    residuals: Table
    dropped: Table

    def files(self, folder: Path) -> dict[Path, bytes]:
        contents = {folder / f"{name}.parquet": write_parquet(t) for name, t in vars(self).items()}
        orbit, usable = tables.as_ephemeris(self.orbit, Origin("orbit"))
        sp3 = tables.orbit_sp3(orbit.take(usable), self.orbit.metadata["method"])
        return contents | {folder / "orbit.sp3": sp3}


def screen_span(
    observations: Observations, satellite: Satellite, settings: Screening, span_ns: tuple[int, int]
) -> Tracks:
    """Tracks are screened with a margin, so that the span's edge does not cut them short."""
    checks.require_satellite(observations.origins, satellite)
    margin_ns = screening_margin_ns(satellite)
    nearby = observations.between(span_ns[0] - margin_ns, span_ns[1] + margin_ns)
    tracks = screen(nearby, satellite.period_s, settings)
    # A time tag may lie just outside the span that its epoch is in.
    return tracks.between(span_ns[0] - SECOND_NS, span_ns[1] + SECOND_NS)


def screening_margin_ns(satellite: Satellite) -> int:
    """A GPS satellite is in view for about half an orbit at the most."""
    return round(satellite.period_s / 2) * SECOND_NS


def solve_tracks(
    tracks: Tracks, products: Products, receiver: Receiver, method: Method, span_ns: tuple[int, int]
) -> Solution:
    if len(tracks):
        checks.check_products(products, tracks.time_ns)
    if receiver.attitude is not None:
        checks.require_satellite(receiver.attitude.origins, receiver.satellite)
    solution = solve_arc(tracks, products, receiver, method.solver, span_ns)
    checks.warn_of_limits(solution, tracks, products, method.solver)
    return solution


def result_of(
    solution: Solution | None,
    tracks: Tracks,
    origins: list[Origin],
    satellite: Satellite,
    method: Method,
    span_ns: tuple[int, int],
    **more: Any,
) -> Result:
    metadata = tables.provenance(
        [*tracks.origins, *origins],
        frame=next((origin.frame for origin in origins if origin.frame), ""),
        satellite=satellite.name,
        sp3_id=satellite.sp3_id,
        method=method.name,
        settings=method.values(),
        **more,
    )
    return Result(**tables.solution_tables(solution, tracks, span_ns, metadata))


def warn_of_product_gaps(result: Result) -> None:
    left_out = result.orbit.metadata["summary"]["epochs_left_out"]
    for why in _PRODUCT_GAPS:
        if why in left_out:
            warn(f"{left_out[why]} epochs are left out: {why}, and kinorb does not extrapolate")


def map_file(antenna: Antenna, comment: str, *, simulated: bool) -> bytes:
    comments = ["Ionosphere-free pattern, the same on both frequencies.", comment]
    comments += ["North is the body's +X, east its +Y, up its -Z.", *[SIMULATED] * simulated]
    return write_antex([antenna], model="KINORB", comments=comments)


def read_orbit(source: Source, sp3_id: str = "") -> tuple[Ephemeris, Flags, dict[str, Any]]:
    """Our table, SP3 or GNV1B; which epochs are usable; and a table's metadata."""
    if kinds.fits(source, "table"):
        table = kinds.read(source, "table")
        return *tables.as_ephemeris(table, Origin(source.name, source.sha256)), table.metadata
    orbit = one_satellite(Ephemeris.merge([kinds.read(source, "reference")]), sp3_id)
    return orbit, orbit.time_ns == orbit.time_ns, {}


def compare_with(orbit: Ephemeris, usable: Flags, reference: Ephemeris, made_by: dict[str, Any]) -> Table:
    """`made_by` is the orbit table's metadata."""
    reference = one_satellite(reference, str(orbit.satellite[0]))
    difference_m = differences_m(orbit.time_ns, orbit.position_m, reference)
    frame = orbit.origins[0].frame
    others = sorted({origin.frame for origin in reference.origins} - {frame, ""})
    metadata = tables.provenance(
        [*orbit.origins, *reference.origins],
        frame=frame,
        notes=[
            f"the reference orbit is in {other} and the orbit in {frame}; neither is transformed"
            for other in others * bool(frame)
        ],
        **{key: made_by[key] for key in ("satellite", "method", "settings") if key in made_by},
    )
    return tables.difference_table(orbit, usable, difference_m, metadata)
