"""Check a month's distances between the twins against their own ranging."""

from dataclasses import asdict

import numpy as np

from kinorb.campaign.job import Job
from kinorb.campaign.jobs.compare import read_checked_orbit
from kinorb.campaign.jobs.parse import read_days
from kinorb.campaign.work import notes_in_span
from kinorb.formats.level1b import TwinRanges
from kinorb.formats.parquet import Table, write_parquet
from kinorb.geodesy.time import iso
from kinorb.pipeline.files import publish
from kinorb.pipeline.kband import kband_table
from kinorb.pipeline.roles import TWIN_RANGES


def kband(job: Job) -> None:
    """Write a month's K-band residuals. Each arc is checked by itself."""
    layout = job.layout
    tables = {layout.arcs[arc][0]: _check_arc(job, arc) for arc in layout.months[job["month"]]}
    parts = list(tables.values())
    columns = {name: np.concatenate([one[name] for one in parts]) for name in parts[0].columns}
    start_gps = np.repeat(np.array(list(tables), "datetime64[ns]"), list(map(len, parts)))
    inputs = {(one["file"], one["sha256"]): one for t in parts for one in t.metadata["inputs"]}
    about = {
        "arcs": {iso(start_ns): table.metadata for start_ns, table in tables.items()},
        "inputs": list(inputs.values()),
        "simulated": any(table.metadata["simulated"] for table in parts),
        "settings": asdict(layout.config.kband_rules()),
    }
    joined = Table(columns | {"start_gps": start_gps}, about)
    publish({job.output["residuals"][0]: write_parquet(joined, made_with=job.made_with)})


def _check_arc(job: Job, arc: str) -> Table:
    """Return one arc's K-band residuals, or an empty table that says why there are none."""
    layout, body = job.layout, job.layout.satellites[job["satellite"]]
    first, second = (read_checked_orbit(job, twin, arc) for twin in (body.name, body.twin))
    ranges = read_days(job, TWIN_RANGES, TwinRanges, body.name, arc)
    table = kband_table(first, second, ranges.rows, layout.config.kband_rules())
    if table.metadata["reason"] and (missing := notes_in_span(ranges.notes, layout.arcs[arc])):
        table.metadata["reason"] = "; ".join(missing)
    return table
