"""Check a month's distances between the twins against their own ranging."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass

import numpy as np

from kinorb.campaign.job import Job
from kinorb.campaign.jobs.compare import orbit_jobs, orbit_of
from kinorb.campaign.jobs.parse import loaded, parsed
from kinorb.campaign.work import texts_of
from kinorb.formats.level1b import TwinRanges
from kinorb.formats.parquet import Table, write_parquet
from kinorb.geodesy.time import iso
from kinorb.pipeline.files import publish
from kinorb.pipeline.kband import kband_table
from kinorb.pipeline.roles import TWIN_RANGES


@dataclass(frozen=True)
class RangeTwins(Job):
    month: str
    method: str
    satellite: str  # the first of the twins

    RULE = "kband"
    OUTPUTS = ("months/{month}/ranging/{method}/{satellite}-kband.parquet",)

    @property
    def twins(self) -> tuple[str, str]:
        return self.satellite, self.layout.satellites[self.satellite].twin

    def needs(self) -> Sequence[Job]:
        jobs: list[Job] = []
        for arc in self.layout.months[self.month]:
            jobs += parsed(self.layout, TWIN_RANGES, self.satellite, arc)
            for twin in self.twins:
                jobs += orbit_jobs(self.layout, self.method, twin, arc)
        return list(dict.fromkeys(jobs))

    def settings(self) -> object:
        spans = [self.layout.arcs[arc] for arc in self.layout.months[self.month]]
        return [self.method, asdict(self.layout.config.kband_rules()), spans]

    def run(self, made_with: str) -> None:
        """Each arc is checked by itself; their rows go into one table."""
        starts_ns = {arc: self.layout.arcs[arc][0] for arc in self.layout.months[self.month]}
        tables = {start_ns: self._of_arc(arc) for arc, start_ns in starts_ns.items()}
        parts = list(tables.values())
        columns = {name: np.concatenate([one[name] for one in parts]) for name in parts[0].columns}
        start_gps = np.repeat(np.array(list(tables), "datetime64[ns]"), list(map(len, parts)))
        inputs = {(one["file"], one["sha256"]): one for t in parts for one in t.metadata["inputs"]}
        about = {
            "arcs": {iso(start_ns): table.metadata for start_ns, table in tables.items()},
            "inputs": list(inputs.values()),
            "simulated": any(table.metadata["simulated"] for table in parts),
            "settings": asdict(self.layout.config.kband_rules()),
        }
        joined = Table(columns | {"start_gps": start_gps}, about)
        publish({self.outputs[0]: write_parquet(joined, made_with=made_with)})

    def _of_arc(self, arc: str) -> Table:
        layout = self.layout
        first, second = (orbit_of(layout, self.method, twin, arc) for twin in self.twins)
        ranges = loaded(parsed(layout, TWIN_RANGES, self.satellite, arc), TwinRanges)
        table = kband_table(first, second, ranges.rows, layout.config.kband_rules())
        if table.metadata["reason"] and (lacking := texts_of(ranges.notes, layout.arcs[arc])):
            table.metadata["reason"] = "; ".join(lacking)
        return table
