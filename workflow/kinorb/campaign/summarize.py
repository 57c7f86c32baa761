"""Summarise a month's arcs in the month's tables."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path

import pandas as pd

from kinorb.formats.parquet import Metadata, Table
from kinorb.geodesy.time import parse_time
from kinorb.pipeline import roles
from kinorb.pipeline.arc_boundaries import measure_boundary_jump
from kinorb.pipeline.laser import laser_summary, laser_tables
from kinorb.pipeline.loading import load
from kinorb.pipeline.tables import provenance
from kinorb.report import frames, statistics
from kinorb.report.checks import run_checks
from kinorb.report.names import CONTROL
from kinorb.report.tables import (
    PAPERS_ARC,
    add_labels,
    as_table,
    concatenate_tables,
    describe_tables,
    distinct_inputs,
    empty_table,
    read_result,
    require_same_settings,
)
from kinorb.settings import Laser
from kinorb.validate.laser import LaserResiduals, frame_notes, mark_outliers, pole_tide_notes

Series = tuple[str, str]  # a method and a satellite
_TIME = "datetime64[ns]"
_DOWNLOAD_DEFAULTS: Metadata = {
    "file": "",
    "name": "",
    "address": "",
    "sha256": "",
    "bytes": 0,
    "time_utc": "",
    "lacking": "",
    "needed": False,
    "unreachable": False,
}


@dataclass(frozen=True)
class MonthInputs:
    """Everything that a month's tables are made from."""

    campaign: str
    month: str
    start: str  # ISO, of the month's own arcs
    end: str
    arcs: Mapping[Series, Sequence[Path]]  # folders in order, with orbit, residuals, differences
    maps: Mapping[Series, Path]
    laser: Mapping[Series, LaserResiduals]  # not yet edited; the control's method is "reference"
    laser_rules: Laser
    laser_notes: Sequence[str]
    kband: Mapping[tuple[str, tuple[str, str]], Table]  # by method and twins
    downloads: Sequence[Mapping[str, object]]


@dataclass(frozen=True)
class _Arc:
    """An arc's folder, with the metadata of its orbit and of its differences from the reference."""

    folder: Path
    orbit: Metadata
    differences: Metadata

    @classmethod
    def read(cls, folder: Path) -> "_Arc":
        """Read the metadata of the arc in a folder, without the tables' rows."""
        return cls(
            folder, *(read_result(folder, name, []).metadata for name in ("orbit", "differences"))
        )

    @property
    def span_ns(self) -> tuple[int, int]:
        return parse_time(self.orbit["start"]), parse_time(self.orbit["end"])


def summarize_month(inputs: MonthInputs) -> dict[str, Table]:
    """Build every table of TABLE_NAMES for one month; a table without data has no rows."""
    arcs = {series: list(map(_Arc.read, folders)) for series, folders in inputs.arcs.items()}
    metadata = _month_metadata(inputs, arcs)
    laser = {
        series: mark_outliers(points, inputs.laser_rules) for series, points in inputs.laser.items()
    }
    parts: dict[str, list[Table]] = defaultdict(list)
    for series, series_arcs in arcs.items():
        series_tables = _arc_and_month_rows(inputs, series, series_arcs, laser)
        series_tables |= _figure_tables(series_arcs)
        series_tables["summary/antenna_maps"] = _antenna_map_table(inputs, series)
        for name, table in series_tables.items():
            parts[name].append(add_labels(table, method=series[0], satellite=series[1]))
    for name, table in _slr_table_parts(inputs, laser):
        parts[name].append(table)
    tables = {name: concatenate_tables(table_parts) for name, table_parts in parts.items()}
    tables["kband_residuals"] = _kband_residuals(inputs)
    downloads = pd.DataFrame(
        [_DOWNLOAD_DEFAULTS, *(_DOWNLOAD_DEFAULTS | dict(row) for row in inputs.downloads)]
    )
    tables["summary/downloads"] = as_table(downloads[1:])  # the first row only gives the types
    orbits = [arc.orbit for series_arcs in arcs.values() for arc in series_arcs]
    warnings = [orbit["warnings"] for orbit in orbits if orbit["status"] == "ok"]
    checks = run_checks(tables, metadata, inputs.laser_rules, warnings)
    tables["checks"] = add_labels(as_table(checks), month=inputs.month)
    return describe_tables(tables, metadata)


def _month_metadata(inputs: MonthInputs, arcs: Mapping[Series, Sequence[_Arc]]) -> Metadata:
    """Return the metadata that a month's tables share: its span, settings, notes and inputs.

    Settings, product series and frame are taken from the results, not from the configuration.
    Raises KinorbError if the arcs of one method were made with different settings.
    """
    all_arcs = [arc for series_arcs in arcs.values() for arc in series_arcs]
    settings = {arc.orbit["method"]: arc.orbit["settings"] for arc in all_arcs}
    for method in settings:
        method_arcs = [arc for arc in all_arcs if arc.orbit["method"] == method]
        require_same_settings(
            f"the method {method}",
            [
                (arc.folder, arc.orbit["settings"] | {"series": arc.orbit["series"]})
                for arc in method_arcs
            ],
        )
    kband = [table.metadata for table in inputs.kband.values()]
    sources = [arc.orbit for arc in all_arcs] + [arc.differences for arc in all_arcs] + kband
    sources += [provenance(points.origins) for points in inputs.laser.values()]
    model_notes = [
        text
        for points in inputs.laser.values()
        for text in (*frame_notes(points), *pole_tide_notes(points))
    ]
    return {
        "campaign": inputs.campaign,
        "start": inputs.start,
        "end": inputs.end,
        **{
            name: ", ".join(sorted({arc.orbit[name] for arc in all_arcs} - {""}))
            for name in ("series", "frame")
        },
        "earth_orientation": "; ".join(
            sorted({arc.orbit.get("earth_orientation", "") for arc in all_arcs} - {""})
        ),
        "simulated": any(source["simulated"] for source in sources),
        "settings": settings
        | {"slr": asdict(inputs.laser_rules)}
        | ({"kband": kband[0]["settings"]} if kband else {}),
        "slr_notes": list(dict.fromkeys([*inputs.laser_notes, *model_notes])),
        "kband_twins": sorted(map(list, {twins for _, twins in inputs.kband})),
        "kband_notes": _kband_notes(inputs),
        "inputs": distinct_inputs(file for source in sources for file in source["inputs"]),
    }


def _kband_notes(inputs: MonthInputs) -> list[str]:
    """Return the distinct notes on the month's K-band residuals, the most important first.

    First come the reasons why an arc of ours has no residuals, then our other notes, and then those
    of the reference orbits.
    """
    ranked = []
    for (method, _), table in inputs.kband.items():
        is_control = method == CONTROL
        prefix = "reference orbits: " if is_control else ""
        for arc in table.metadata["arcs"].values():
            for text in filter(None, (arc["reason"], *arc["notes"])):
                rank = (is_control, text != arc["reason"])
                ranked.append((rank, prefix + text))
    ranked.sort(key=lambda entry: entry[0])
    return list(dict.fromkeys(text for _, text in ranked))


def _arc_and_month_rows(
    inputs: MonthInputs,
    series: Series,
    arcs: Sequence[_Arc],
    laser: Mapping[Series, LaserResiduals],
) -> dict[str, Table]:
    """Return the tables `arcs` and `monthly` of one method and satellite.

    The reference orbit's SLR and K-band statistics stand beside ours, in columns of their own.
    """
    method, satellite = series
    orbits = [read_result(arc.folder, "orbit") for arc in arcs]
    rows = [
        frames.arc_row(arc.orbit, arc.differences) | measure_boundary_jump(previous, orbit)
        for arc, previous, orbit in zip(arcs, [None, *orbits[:-1]], orbits, strict=True)
    ]
    by_arc = statistics.mark_poor_arcs(pd.DataFrame(rows))
    month = statistics.monthly_row(by_arc, laser_summary(laser.get(series, LaserResiduals.empty())))
    ranging_columns: list[Metadata] = [{} for _ in arcs]
    for ranged_method, suffix in ((method, ""), (CONTROL, "_reference")):
        points = laser.get((ranged_method, satellite), LaserResiduals.empty())
        kband_by_start = {
            parse_time(start): kband_arc["summary"]
            for (owner, twins), table in inputs.kband.items()
            if owner == ranged_method and satellite in twins
            for start, kband_arc in table.metadata["arcs"].items()
        }
        month |= statistics.slr_columns(laser_summary(points), f"slr{suffix}")
        month |= statistics.kband_columns(list(kband_by_start.values()), f"kband{suffix}")
        for row, arc in zip(ranging_columns, arcs, strict=True):
            span_ns = arc.span_ns
            row |= statistics.slr_columns(laser_summary(points.between(*span_ns)), f"slr{suffix}")
            summaries = [kband_by_start[span_ns[0]]] if span_ns[0] in kband_by_start else []
            row |= statistics.kband_columns(summaries, f"kband{suffix}")
    return {
        "arcs": as_table(by_arc.join(pd.DataFrame(ranging_columns))),
        "monthly": add_labels(as_table(pd.DataFrame([month])), month=inputs.month),
    }


def _figure_tables(arcs: Sequence[_Arc]) -> dict[str, Table]:
    """Return, by name, the summary tables that figures need of one method and satellite.

    They hold the dropped observations, the binned residuals and differences, and an example arc:
    the one that Peng and Wu (2011) show, or else the first that is solved.
    """
    solved = [arc for arc in arcs if arc.orbit["status"] == "ok"]
    in_paper = [arc for arc in solved if arc.orbit["start"] == PAPERS_ARC]
    example = (in_paper or solved or arcs)[0]
    directions = ["azimuth_deg", "elevation_deg", "lc_m", "used"]
    residuals = (read_result(arc.folder, "residuals", directions) for arc in solved)
    differences = (frames.read_shown_differences(arc.folder) for arc in solved)
    dropped = pd.DataFrame([row for arc in arcs for row in frames.dropped_rows(arc.orbit)])
    none_dropped = empty_table(start_gps=_TIME, stage="U", reason="U", count="i8", of="i8")
    return {
        "summary/dropped": as_table(dropped) if len(dropped) else none_dropped,
        "summary/sky": as_table(frames.bin_by_direction(residuals)),
        "summary/world": as_table(frames.bin_by_place(differences)),
        "summary/example_residuals": read_result(example.folder, "residuals"),
        "summary/example_differences": frames.read_shown_differences(example.folder),
    }


def _antenna_map_table(inputs: MonthInputs, series: Series) -> Table:
    """Return the nodes of the month's antenna map, or no rows if the series has no map."""
    nodes = empty_table(azimuth_deg="f8", elevation_deg="f8", variation_m="f8", constellation="U")
    if series in inputs.maps:
        antennas = load(roles.ANTENNA_MAP, inputs.maps[series]).antennas
        nodes = as_table(frames.antenna_map_nodes(antennas, inputs.start))
    return add_labels(nodes, month=inputs.month)


def _slr_table_parts(
    inputs: MonthInputs, laser: Mapping[Series, LaserResiduals]
) -> Iterator[tuple[str, Table]]:
    """Yield the parts of `slr_residuals`, `slr_stations` and `slr_offsets`, each with its name.

    Each table first gets an empty part, which gives it its columns. The reference orbit has rows
    only in `slr_offsets`.
    """
    for name, table in laser_tables(LaserResiduals.empty(), {}).items():
        no_rows = Table({name: column[:0] for name, column in table.columns.items()})
        yield name, add_labels(no_rows, method="", satellite="", month="")
    for (method, satellite), points in laser.items():
        for name, table in laser_tables(points, {}, inputs.laser_rules).items():
            if method != CONTROL or name == "slr_offsets":
                yield (
                    name,
                    add_labels(table, method=method, satellite=satellite, month=inputs.month),
                )


def _kband_residuals(inputs: MonthInputs) -> Table:
    """Return the month's K-band residuals of all methods and twins as one table."""
    no_rows = empty_table(
        time_gps=_TIME, residual_m="f8", segment="i8", used="?", reason="U", start_gps=_TIME
    )
    return concatenate_tables(
        add_labels(table, method=method, satellites=" ".join(twins), month=inputs.month)
        for (method, twins), table in [(("", ("", "")), no_rows), *inputs.kband.items()]
    )
