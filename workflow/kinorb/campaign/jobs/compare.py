"""Compare an arc with the reference orbit."""

from collections.abc import Sequence
from dataclasses import dataclass

from kinorb.campaign.job import Job
from kinorb.campaign.jobs.parse import loaded, parsed
from kinorb.campaign.jobs.solve import Solve
from kinorb.campaign.layout import Layout
from kinorb.campaign.work import texts_of
from kinorb.errors import InputError, KinorbError
from kinorb.formats.parquet import write_parquet
from kinorb.formats.records import Ephemeris
from kinorb.pipeline.compare import compare_with, not_compared
from kinorb.pipeline.files import publish
from kinorb.pipeline.roles import REFERENCE
from kinorb.report.names import CONTROL
from kinorb.validate.orbits import one_satellite


@dataclass(frozen=True)
class Compare(Job):
    method: str
    satellite: str
    arc: str

    RULE = "compare"
    OUTPUTS = ("{method}/{satellite}/{arc}/differences.parquet",)

    def needs(self) -> Sequence[Job]:
        owner = self.satellite, self.arc
        return [Solve(self.layout, self.method, *owner), *parsed(self.layout, REFERENCE, *owner)]

    def run(self, made_with: str) -> None:
        """Without an orbit or a reference the table has no rows, and says why."""
        orbit = Solve(self.layout, self.method, self.satellite, self.arc).orbit()
        reference = loaded(parsed(self.layout, REFERENCE, self.satellite, self.arc), Ephemeris)
        lacking = "; ".join(texts_of(reference.notes, self.layout.arcs[self.arc]))
        if not orbit.usable.any():
            table = not_compared(orbit, "")
        elif not reference.rows:
            table = not_compared(orbit, lacking or "no reference orbit")
        else:
            try:
                table = compare_with(orbit, reference.rows)
            except KinorbError as error:
                table = not_compared(orbit, lacking or str(error))
        publish({self.outputs[0]: write_parquet(table, made_with=made_with)})


def orbit_jobs(layout: Layout, method: str, satellite: str, arc: str) -> Sequence[Job]:
    """What gives an arc's orbit to the checks against ranges."""
    if method == CONTROL:
        return parsed(layout, REFERENCE, satellite, arc)
    return [Solve(layout, method, satellite, arc)]


def orbit_of(layout: Layout, method: str, satellite: str, arc: str) -> Ephemeris | None:
    """Its usable epochs."""
    if method != CONTROL:
        return Solve(layout, method, satellite, arc).orbit().usable_part
    rows = loaded(parsed(layout, REFERENCE, satellite, arc), Ephemeris).rows
    try:
        orbit = one_satellite(rows, layout.satellites[satellite].sp3_id) if rows else None
    except InputError:  # the comparison gives the cause
        return None
    return orbit and orbit.between(*layout.arcs[arc])


def checked_methods(layout: Layout, satellite: str) -> list[str]:
    return [*layout.methods, *[CONTROL] * layout.has("reference", satellite)]
