"""The monthly table in the form of Peng and Wu's (2011), with their values beside ours."""

import math
import tomllib
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from kinorb.formats.digits import Visible
from kinorb.formats.parquet import Metadata
from kinorb.report.frames import DIRECTIONS, records
from kinorb.settings import REDUCED_DYNAMIC

# A row is its label, a format pattern, and the columns of `monthly` that fill the pattern. With a
# label of up to 39 characters, three columns of values fit into a terminal of 100.
_REDUCED_DYNAMIC_ROWS = (
    ("Kinematic minus this orbit: 3D RMS (cm)", "{:.1f}", "check_3d_m"),
    (
        "  radial, along, cross (cm)",
        "{:.1f}, {:.1f}, {:.1f}",
        *(f"check_{name}_m" for name in DIRECTIONS),
    ),
    ("  noise from epoch to epoch (cm)", "{:.2f}", "check_noise_m"),
    ("Height offset implied by forces (cm)", "{:+.1f}", "height_offset_m"),
)
ROWS = (
    ("Arcs solved", "{:.0f} of {:.0f}", "arcs_solved", "arcs"),
    ("Data dropped in preprocessing (%)", "{:.1f}", "dropped_share"),
    (
        "Positions per arc: mean (min-max)",
        "{:.0f} ({:.0f}-{:.0f})",
        "epochs_mean",
        "epochs_min",
        "epochs_max",
    ),
    ("  share of all epochs (%)", "{:.1f}", "usable_share"),
    ("Ambiguities fixed (%)", "{:.1f}", "fixed_share"),
    ("LC residual RMS (mm)", "{:.1f}", "lc_rms_m"),
    ("  share of phases used (%)", "{:.1f}", "phases_used_share"),
    (
        "RMS radial, along, cross (cm)",
        "{:.1f}, {:.1f}, {:.1f}",
        "rms_radial_m",
        "rms_along_m",
        "rms_cross_m",
    ),
    ("RMS 3D (cm)", "{:.1f}", "rms_3d_m"),
    ("  epochs compared with reference (%)", "{:.1f}", "compared_share"),
    *_REDUCED_DYNAMIC_ROWS,
    ("Ratio of true to formal error", "{:.2f}", "true_to_formal"),
    ("  for changes from epoch to epoch", "{:.2f}", "true_to_noise"),
    ("Arc boundary jumps: RMS in cm (number)", "{:.1f} ({:.0f})", "joint_rms_m", "joints"),
    ("SLR stations, normal points", "{:.0f}, {:.0f}", "slr_stations_before", "slr_points"),
    ("SLR points removed as outliers", "{:.0f}", "slr_removed"),
    ("SLR residual RMS (cm)", "{:.2f}", "slr_rms_m"),
    ("  normal points used", "{:.0f}", "slr_used"),
    ("  RMS before removing outliers (cm)", "{:.2f}", "slr_rms_before_m"),
    (
        "  reference orbit: RMS in cm (points)",
        "{:.2f} ({:.0f})",
        "slr_reference_rms_m",
        "slr_reference_used",
    ),
    ("K-band residual RMS (cm)", "{:.2f}", "kband_rms_m"),
    ("  share of epochs used (%)", "{:.1f}", "kband_used_share"),
    (
        "  reference orbits: RMS in cm (% used)",
        "{:.2f} ({:.1f})",
        "kband_reference_rms_m",
        "kband_reference_used_share",
    ),
)
NOT_AVAILABLE = "n/a"


@dataclass(frozen=True)
class MonthlyTable:
    """The table of one satellite and month, as text."""

    title: str
    columns: list[str]  # the methods, after "published" if the paper's values are shown
    rows: list[list[str]]  # a label, and then a cell for each column


def mark_simulated(title: str, metadata: Metadata) -> str:
    """Return the title, followed by "(SIMULATED)" if the campaign's data is simulated."""
    return f"{title} (SIMULATED)" if metadata["simulated"] else title


def published_values(metadata: Metadata) -> Metadata:
    """Return the values of Peng and Wu (2011) by satellite, or {} if they are not comparable.

    They are comparable only with a campaign of real data that covers the whole of February 2008.
    """
    published = tomllib.loads(
        Path(__file__).with_name("published.toml").read_text(encoding="utf-8")
    )
    is_covered = metadata["start"] <= published["start"] and metadata["end"] >= published["end"]
    return published if is_covered and not metadata["simulated"] else {}


def monthly_tables(monthly: pd.DataFrame, metadata: Metadata) -> list[MonthlyTable]:
    """Return a table of text for each month and satellite, with a column for each method."""
    published = published_values(metadata)
    tables = []
    for (month, satellite), rows in monthly.groupby(["month", "satellite"]):
        columns: dict[str, Metadata] = {}
        if str(satellite) in published and published["start"].startswith(month):
            columns["published"] = published[str(satellite)]
        columns |= {row["method"]: row for row in records(rows)}
        shown = [
            row for row in ROWS if REDUCED_DYNAMIC in columns or row not in _REDUCED_DYNAMIC_ROWS
        ]
        cells = [
            [label, *(_format_cell(values, pattern, *names) for values in columns.values())]
            for label, pattern, *names in shown
        ]
        title = mark_simulated(f"{str(satellite).upper()}, {month}", metadata)
        tables.append(MonthlyTable(title, list(columns), cells))
    return tables


def _format_cell(values: Metadata, pattern: str, *columns: str) -> str:
    """Fill the pattern with the named values in the table's units, or return "n/a".

    A cell is "n/a" if one of its values is missing, or if it is about SLR and there are no points.
    """
    if columns[0].startswith("slr_") and not values.get("slr_points"):
        return NOT_AVAILABLE
    numbers = [_to_table_units(column, values.get(column, math.nan)) for column in columns]
    return NOT_AVAILABLE if any(map(math.isnan, numbers)) else pattern.format(*numbers)


def _to_table_units(column: str, value: float) -> float:
    """Convert a column's value: the LC RMS to mm, other lengths to cm, and shares to per cent."""
    if column == "lc_rms_m":
        return Visible(value * 1000)
    if column.endswith("_m"):
        return Visible(value * 100)
    if column.endswith("_share"):
        return value * 100
    return value
