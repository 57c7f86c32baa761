"""The tables of the pages that a reader can sort, as rows of text."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from kinorb.formats.digits import Visible
from kinorb.report.checks import check_label
from kinorb.report.findings import FAILED
from kinorb.report.frames import DIRECTIONS, Row, records
from kinorb.report.overview import CHECK_POOLED_COLUMNS, POOLED_COLUMNS, pool_by_period

Heading = tuple[str, str, int | None, int]
# Column, heading, scale and decimals; text has no scale.
_ARC_COLUMNS = (
    ("satellite", "Satellite", None, 0),
    ("method", "Method", None, 0),
    ("start_gps", "Start (GPS)", None, 0),
    ("status", "Status", None, 0),
    ("usable_share", "Usable epochs (%)", 100, 1),
    ("kept_share", "Data kept (%)", 100, 1),
    ("ambiguities", "Ambiguities", 1, 0),
    ("fixed_share", "Fixed (%)", 100, 0),
    ("lc_rms_m", "LC RMS (mm)", 1000, 1),
    ("rms_radial_m", "Radial RMS (cm)", 100, 1),
    ("rms_along_m", "Along RMS (cm)", 100, 1),
    ("rms_cross_m", "Cross RMS (cm)", 100, 1),
    ("rms_3d_m", "3D RMS (cm)", 100, 1),
    ("check_radial_m", "Kinematic minus this: radial (cm)", 100, 1),
    ("check_along_m", "Kinematic minus this: along (cm)", 100, 1),
    ("check_cross_m", "Kinematic minus this: cross (cm)", 100, 1),
    ("check_noise_m", "Kinematic minus this: noise (mm)", 1000, 1),
    ("height_offset_m", "Height offset (cm)", 100, 1),
    ("true_to_formal", "True / formal error", 1, 2),
    ("true_to_noise", "True / formal noise", 1, 2),
    ("joint_m", "Jump at start (cm)", 100, 1),
    ("slr_rms_m", "SLR RMS (cm)", 100, 1),
    ("slr_used", "SLR points used", 1, 0),
    ("kband_rms_m", "K-band RMS (cm)", 100, 2),
    ("kband_used_share", "K-band used (%)", 100, 1),
    ("remarks", "Cause and remarks", None, 0),
)
_STATION_COLUMNS = (
    *((name, name.capitalize(), None, 0) for name in ("satellite", "method", "month", "station")),
    *((name, name.capitalize(), 1, 0) for name in ("points", "used", "removed")),
    ("mean_m", "Mean (cm)", 100, 2),
    ("sigma_m", "Sigma (cm)", 100, 2),
    ("rms_m", "RMS (cm)", 100, 2),
    ("rms_before_m", "RMS with outliers (cm)", 100, 2),
)
_REMOVED_COLUMNS = (
    *((name, name.capitalize(), None, 0) for name in ("satellite", "method", "station", "reason")),
    ("time_utc", "From (UTC)", None, 0),
    ("points", "Points", 1, 0),
    ("residual_m", "Mean residual (cm)", 100, 1),
)
_OFFSET_COLUMNS = (
    *((name, name.capitalize(), None, 0) for name in ("satellite", "method")),
    *(
        (f"{prefix}{name}_m", f"{heading} (cm)", 100, 1)
        for name, direction in DIRECTIONS.items()
        for prefix, heading in (("", direction.capitalize()), ("sigma_", "Sigma"))
    ),
    *((name, name.capitalize(), 1, 0) for name in ("passes", "stations", "points")),
)


@dataclass(frozen=True)
class Listing:
    """A sortable table of a page, as text."""

    columns: list[tuple[str, bool]]  # a heading, and whether numbers stand under it
    rows: list[tuple[str, list[str]]]  # a class for the style sheet, and the cells


def list_arcs(frame: pd.DataFrame) -> Listing:
    """Return the page's table of arcs: those without an orbit first, and then poor ones."""
    rows = records(frame)
    for row in rows:
        remarks = [row["reason"]]
        if row["epochs_left_out"]:
            remarks.append(f"epochs left out: {row['epochs_left_out']}")
        row["remarks"] = "; ".join(filter(None, remarks))
        row["style"] = ""
        if row["status"] != "ok":
            row["style"] = "failed"
        elif row["poor"]:
            row["style"] = "poor"
            row["status"] = "poor"
    rows.sort(key=lambda row: ("failed", "poor", "").index(row["style"]))
    return _format_listing(
        rows, [column for column in _ARC_COLUMNS if _is_worth_showing(frame, column[0])]
    )


def list_months(monthly: pd.DataFrame, checks: pd.DataFrame) -> Listing:
    """Return the overview's table of months, with each method's statistics side by side."""
    pooled = pool_by_period(monthly, monthly["month"])
    failed = checks[checks["status"] == FAILED]
    failed_labels = failed["check"].map(check_label).groupby(failed["month"]).agg(", ".join)
    rows: dict[str, Row] = {}
    for row in records(pooled):
        month = row["period"]
        if month not in rows:
            labels = failed_labels.get(month, "")
            style = "failed" if labels else ""
            rows[month] = {"month": month, "failed": labels, "style": style, "unsolved": 0}
        rows[month]["unsolved"] += row["arcs"] - row["arcs_solved"]
        rows[month] |= {f"{row['method']} {name}": value for name, value in row.items()}
    method_columns = [
        (f"{method} {name}", f"{method}: {heading}", scale, decimals)
        for method, of_method in pooled.groupby("method", sort=False)
        for name, heading, scale, decimals in POOLED_COLUMNS + CHECK_POOLED_COLUMNS
        if _is_worth_showing(of_method, name)
    ]
    columns: list[Heading] = [("month", "Month", None, 0), ("unsolved", "Arcs without orbit", 1, 0)]
    return _format_listing(
        list(rows.values()), [*columns, *method_columns, ("failed", "Failed checks", None, 0)]
    )


def list_stations(frame: pd.DataFrame) -> Listing:
    """Return the page's table of SLR residuals by station, from the rows of `slr_stations`."""
    return _format_listing(records(frame), _STATION_COLUMNS)


def list_offsets(frame: pd.DataFrame) -> Listing:
    """Return the page's table of the orbit offsets that SLR sees, sorted by satellite."""
    return _format_listing(records(frame.sort_values("satellite", kind="stable")), _OFFSET_COLUMNS)


def list_outliers(points: pd.DataFrame) -> Listing:
    """Return the page's table of SLR outliers, with a row for each run of them at a station.

    A run ends at a pause of 20 minutes.
    """
    keys = ["satellite", "method", "station", "reason"]
    points = points[points["reason"].astype(str).str.startswith("outlying")].sort_values(
        [*keys, "time_utc"]
    )
    continues_run = points.groupby(keys)["time_utc"].diff() < pd.Timedelta("20min")
    run = (~continues_run).cumsum()
    first_values = {name: (name, "first") for name in [*keys, "time_utc"]}
    runs = points.groupby(run).agg(
        **first_values, points=("reason", "size"), residual_m=("residual_m", "mean")
    )
    return _format_listing(records(runs), _REMOVED_COLUMNS)


def _is_worth_showing(frame: pd.DataFrame, name: str) -> bool:
    """Return whether to show a column: an optional one only if it has a non-zero value.

    Optional are the columns that not every campaign fills, such as those of SLR and K-band. The RMS
    against a reference orbit is optional only if kinematic minus reduced-dynamic is shown.
    """
    optional = name.startswith(("fixed", "slr", "kband", "true", "joint", "check", "height"))
    if name.startswith("rms"):  # kinematic minus reduced-dynamic can stand in for these
        optional = _is_worth_showing(frame, "check_3d_m")
    if not optional:
        return True
    return name in frame and bool((frame[name].abs() > 0).any())


def _format_listing(rows: Sequence[Row], columns: Sequence[Heading]) -> Listing:
    """Format the given columns of the rows as a table of text.

    A row's entry `style`, if any, becomes its class in the style sheet.
    """

    def format_cell(row: Row, name: str, scale: int | None, decimals: int) -> str:
        """Return a row's value as text: a number scaled and rounded, and NaN as an empty cell."""
        value = row[name]
        if scale is None:
            return f"{value:%Y-%m-%d %H:%M}" if isinstance(value, pd.Timestamp) else str(value)
        shown = Visible(value * scale) if "rms" in name else value * scale
        return "" if math.isnan(value) else f"{shown:z.{decimals}f}"

    headings = [(heading, scale is not None) for _, heading, scale, _ in columns]
    body = []
    for row in rows:
        cells = [format_cell(row, name, scale, decimals) for name, _, scale, decimals in columns]
        body.append((row.get("style", ""), cells))
    return Listing(headings, body)
