"""Sum a month up."""

from kinorb.archives.receipts import Receipt
from kinorb.campaign.job import Job
from kinorb.campaign.layout import Layout
from kinorb.campaign.work import Work
from kinorb.geodesy.time import iso
from kinorb.pipeline.files import publish
from kinorb.pipeline.loading import read_table
from kinorb.validate.laser import LaserResiduals


def summarize_month(job: Job) -> None:
    """Write a month's tables: of its arcs, statistics, checks, residuals and downloads."""
    from kinorb.campaign import summarize
    from kinorb.report.tables import table_files

    layout, (start_ns, end_ns) = job.layout, job.layout.span_of(job["month"])
    lasers = {(p.parent.name, p.stem): Work.load(p, LaserResiduals) for p in job.input["slr"]}
    notes = [note.text for work in lasers.values() for note in work.notes]
    twins = {f"{pair[0]}-kband": pair for pair in layout.twins}
    maps = {
        owner: layout.given_map(*owner) or next(iter(job.inputs("antenna_maps", *owner)), None)
        for owner in layout.solutions()
    }
    inputs = summarize.MonthInputs(
        campaign=layout.config.campaign,
        month=job["month"],
        start=iso(start_ns),
        end=iso(end_ns),
        arcs={owner: [path.parent for path in job.inputs("orbits", *owner)] for owner in maps},
        maps={owner: path for owner, path in maps.items() if path},
        laser={owner: work.rows or LaserResiduals.empty() for owner, work in lasers.items()},
        laser_rules=layout.config.laser(),
        laser_notes=list(dict.fromkeys([*notes, *_why_not_ranged(layout)])),
        kband={(p.parent.name, twins[p.stem]): read_table(p) for p in job.input["kband"]},
        downloads=[
            {"file": str(one.path), "needed": one.needed, "unreachable": got.unreachable}
            | got.row()
            for one in layout.downloads_of(job["month"])
            if (got := Receipt.of(one.path))
        ],
    )
    publish(table_files(summarize.summarize_month(inputs), job.folder, made_with=job.made_with))


def _why_not_ranged(layout: Layout) -> list[str]:
    """Return the reason for each satellite that is not checked against laser ranges."""
    return [
        "the configuration has no laser ranging" if one.reflector_m else f"{name} has no reflector"
        for name, one in layout.satellites.items()
        if not layout.has_slr(name)
    ]
