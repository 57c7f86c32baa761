"""Gather a campaign's arcs into its tables."""

from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path
from typing import Any

import pandas as pd

from kinorb.archives.receipts import Receipt
from kinorb.campaign import statistics
from kinorb.campaign.config import validated
from kinorb.campaign.job import Job
from kinorb.campaign.layout import Layout
from kinorb.errors import KinorbError
from kinorb.formats.parquet import Table, read_parquet, write_parquet
from kinorb.formats.records import Origin
from kinorb.pipeline import roles
from kinorb.pipeline.files import publish
from kinorb.pipeline.laser import laser_summary, laser_tables
from kinorb.pipeline.loading import load, open_sources
from kinorb.report.frames import arc_row, dropped_rows, map_frame, sky_frame, world_frame
from kinorb.validate.laser import LaserResiduals, edited
from kinorb.validate.ranges import Ranges

_PAPERS_ARC = "2008-02-02T00"  # shown in the paper's figures 6 and 8


class _Gathering:
    """The parts of each table, and what is known of the campaign's inputs."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self.parts: dict[str, list[pd.DataFrame]] = {}
        self.inputs: dict[tuple[str, str], None] = {}
        self.frames: set[str] = set()
        self.laser_notes: dict[str, None] = {}
        self.simulated = False

    def table(
        self, method: str, satellite: str, arc: str, name: str, only: list[str] | None = None
    ) -> Table:
        path = Path(self.layout.results, method, satellite, arc, f"{name}.parquet")
        return read_parquet(open_sources(path)[0], only)

    def add(self, name: str, frame: pd.DataFrame, **keys: str) -> None:
        others = [column for column in frame if column not in keys]
        self.parts.setdefault(name, []).append(frame.assign(**keys)[[*keys, *others]])

    def note_inputs(self, origins: tuple[Origin, ...]) -> None:
        self.inputs |= dict.fromkeys((origin.file, origin.sha256) for origin in origins)
        self.simulated |= any(origin.simulated for origin in origins)

    def gather(self, method: str, satellite: str) -> None:
        keys = {"method": method, "satellite": satellite}
        rows, dropped, solved = [], [], []
        for arc in self.layout.arcs:
            orbit, differences = (
                self.table(method, satellite, arc, name, []).metadata
                for name in ("orbit", "differences")
            )
            rows.append(arc_row(orbit, differences))
            dropped += dropped_rows(orbit)
            solved += [arc] * (orbit["status"] == "ok")
            self.frames.add(orbit["frame"])
            for about in (orbit, differences):
                self.note_inputs(
                    tuple(Origin(**one, simulated=about["simulated"]) for one in about["inputs"])
                )
        arcs = statistics.with_poor_marked(pd.DataFrame(rows))
        columns = ["start_gps", "stage", "reason", "count", "of"]
        self.add("summary/dropped", pd.DataFrame(dropped, columns=columns), **keys)

        def each(name: str, *columns: str) -> Iterator[Table]:
            return (
                self.table(method, satellite, arc, name, list(columns) or None) for arc in solved
            )

        residuals = each("residuals", "azimuth_deg", "elevation_deg", "lc_m", "used")
        self.add("summary/sky", sky_frame(residuals), **keys)
        self.add("summary/world", world_frame(each("differences")), **keys)
        example = _PAPERS_ARC if _PAPERS_ARC in solved else [*solved, *self.layout.arcs][0]
        for name in ("residuals", "differences"):
            self.add(
                f"summary/example_{name}",
                self.table(method, satellite, example, name).to_pandas(),
                **keys,
            )
        for path in self.layout.antenna_map(method, satellite):
            self.add(
                "summary/antenna_maps",
                map_frame(load(roles.ANTENNA_MAP, path).antennas[0]),
                **keys,
            )

        laser = self._laser(method, satellite)
        for month, residuals_of_month in laser.items():
            for name, table in laser_tables(residuals_of_month, {}).items():
                self.add(name, table.to_pandas(), **keys, month=month)
            of_month = arcs[arcs["start_gps"].dt.strftime("%Y-%m") == month]
            row = statistics.monthly_row(of_month, laser_summary(residuals_of_month))
            self.add("monthly", pd.DataFrame([row]), **keys, month=month)
        whole = LaserResiduals.join(list(laser.values()))
        by_arc = pd.DataFrame(
            [laser_summary(whole.between(*span)) for span in self.layout.arcs.values()]
        )
        by_arc = by_arc[["points", "used", "mean_m", "rms_m"]].astype(
            {"mean_m": float, "rms_m": float}
        )
        self.add("arcs", arcs.join(by_arc.add_prefix("slr_")))

    def _laser(self, method: str, satellite: str) -> dict[str, LaserResiduals]:
        """Each month's residuals, edited together."""
        layout, months = self.layout, self.layout.months
        residuals = LaserResiduals.empty()
        if layout.has_slr(satellite):
            for month in months:
                job = Job({}, {"ranges": [Path(layout.work, "ranges", satellite, f"{month}.npz")]})
                job.rows("ranges", Ranges)
                self.laser_notes |= dict.fromkeys(note["text"] for note in job.notes)
            paths = [
                Path(layout.work, "slr", method, satellite, f"{arc}.npz") for arc in layout.arcs
            ]
            parts = [Job({}, {"slr": [path]}).rows("slr", LaserResiduals) for path in paths]
            residuals = LaserResiduals.join([residuals, *filter(None, parts)])
            self.note_inputs(residuals.origins)
        else:
            why = (
                "the configuration has no laser ranging"
                if layout.satellites[satellite].reflector_m
                else f"{satellite} has no reflector"
            )
            self.laser_notes[why] = None
        rules = layout.config.laser()
        return {month: edited(residuals.between(*months[month]), rules) for month in months}


def summarize(job: Job) -> None:
    layout = Layout(validated(job.params["config"]))
    gathering = _Gathering(layout)
    for method in layout.methods:
        for satellite in layout.satellites:
            gathering.gather(method, satellite)
    frames = {
        name: pd.concat([part for part in parts if len(part)] or parts[:1], ignore_index=True)
        for name, parts in gathering.parts.items()
    }
    if not (frames["arcs"]["status"] == "ok").any():
        reasons = list(dict.fromkeys(frames["arcs"]["reason"]))[:5]
        raise KinorbError(
            "\n  ".join(["no arc of the campaign could be solved:", *reasons])
            + "\nFor files that were not found: `kinorb refresh --lacking` asks again, and "
            "`kinorb check-sources` tells what else to do, such as to take another `series`."
        )
    frames["summary/downloads"] = _downloads(layout)

    config, results = layout.config, Path(layout.results)
    metadata: dict[str, Any] = {
        "campaign": config.campaign,
        "start": config.start,
        "end": config.end,
        "series": layout.series,
        "frame": ", ".join(sorted(gathering.frames - {""})),
        "time_scale": "GPS",
        "simulated": gathering.simulated,
        "settings": {name: m.values() for name, m in layout.methods.items()}
        | {"slr": job.params["laser"]},
        "slr_notes": list(gathering.laser_notes),
        # The campaign's own orbits are inputs of the comparisons, but not of the campaign.
        "inputs": [
            {"file": file, "sha256": sha256}
            for file, sha256 in sorted(gathering.inputs)
            if not file.endswith("orbit.parquet")
        ],
    }
    contents = {
        results / f"{name}.parquet": write_parquet(
            statistics.as_table(
                frame, metadata | {"time_scale": "UTC" if "time_utc" in frame else "GPS"}
            )
        )
        for name, frame in frames.items()
    }
    publish(
        contents | {results / f"{n}.csv": statistics.as_csv(frames[n]) for n in ("arcs", "monthly")}
    )


def _downloads(layout: Layout) -> pd.DataFrame:
    receipts = {path: Receipt.of(Path(path)) for path in layout.download_paths}
    rows = [{"file": path, **asdict(receipt)} for path, receipt in receipts.items() if receipt]
    return pd.DataFrame(
        rows, columns=["file", "name", "address", "sha256", "bytes", "time_utc", "lacking"]
    )
