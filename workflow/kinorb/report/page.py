"""The campaign's report: one HTML file that needs nothing else."""

import base64
import math
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd

from kinorb.pipeline import roles
from kinorb.pipeline.loading import load
from kinorb.report.drawing import Material
from kinorb.report.figures import draw
from kinorb.report.monthly_table import as_text, monthly_tables, published_values

# Column, heading, scale and decimals; text has no scale.
_ARC_COLUMNS = (
    ("satellite", "Satellite", None, 0),
    ("method", "Method", None, 0),
    ("start_gps", "Start (GPS)", None, 0),
    ("status", "Status", None, 0),
    ("usable_share", "Usable (%)", 100, 1),
    ("kept_share", "Kept (%)", 100, 1),
    ("ambiguities", "Ambiguities", 1, 0),
    ("lc_rms_m", "LC (mm)", 1000, 1),
    ("rms_radial_m", "Radial (cm)", 100, 1),
    ("rms_along_m", "Along (cm)", 100, 1),
    ("rms_cross_m", "Cross (cm)", 100, 1),
    ("rms_3d_m", "3D (cm)", 100, 1),
    ("slr_rms_m", "SLR (cm)", 100, 1),
    ("slr_used", "SLR points used", 1, 0),
    ("remarks", "Cause and remarks", None, 0),
)
_STATION_COLUMNS = (
    *((name, name.capitalize(), None, 0) for name in ("satellite", "method", "month", "station")),
    *((name, name.capitalize(), 1, 0) for name in ("points", "used", "removed")),
    ("mean_m", "Mean (cm)", 100, 2),
    ("sigma_m", "Sigma (cm)", 100, 2),
    ("rms_m", "RMS (cm)", 100, 2),
    ("rms_before_m", "RMS before editing (cm)", 100, 2),
)
_REMOVED_COLUMNS = (
    *((name, name.capitalize(), None, 0) for name in ("satellite", "method", "station", "reason")),
    ("time_utc", "From (UTC)", None, 0),
    ("points", "Points", 1, 0),
    ("residual_m", "Mean residual (cm)", 100, 1),
)


def report_files(folder: Path) -> dict[Path, bytes]:
    paths = [*folder.glob("*.parquet"), *folder.glob("summary/*.parquet")]
    tables = {path.stem: load(roles.TABLE, path) for path in paths}
    about = tables["monthly"].metadata
    frames = {name: pd.DataFrame(table.columns) for name, table in tables.items()}
    figures, monthly = draw(Material(frames, about)), monthly_tables(frames["monthly"], about)

    arcs = frames["arcs"]
    left_out = ("epochs left out: " + arcs["epochs_left_out"]).where(
        arcs["epochs_left_out"] != "", ""
    )
    remarks = [
        "; ".join(filter(None, parts)) for parts in zip(arcs["reason"], left_out, strict=True)
    ]
    kinds = [
        "failed" if s != "ok" else "poor" * p
        for s, p in zip(arcs["status"], arcs["poor"], strict=True)
    ]
    arcs = arcs.assign(
        remarks=remarks, status=arcs["status"].mask(arcs["poor"], "poor"), kind=kinds
    )
    addresses = {row["sha256"]: row for row in frames["downloads"].to_dict("records")}
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["base64"] = lambda content: base64.b64encode(content).decode()
    page = environment.get_template("page.html.j2").render(
        about=about,
        has_published=bool(published_values(about)),
        monthly=monthly,
        figures=figures,
        arcs=_sortable(
            arcs.sort_values("kind", key=lambda kind: kind.replace("", "z"), kind="stable"),
            _ARC_COLUMNS,
        ),
        failed=kinds.count("failed"),
        poor=kinds.count("poor"),
        warnings=arcs.loc[arcs["warnings"] != "", "warnings"].value_counts(sort=False).to_dict(),
        stations=_sortable(frames["slr_stations"], _STATION_COLUMNS),
        removed=_sortable(_removed(frames["slr_residuals"]), _REMOVED_COLUMNS),
        inputs=[addresses.get(one["sha256"], {}) | one for one in about["inputs"]],
        lacking=[row for row in frames["downloads"].to_dict("records") if row["lacking"]],
    )
    contents = {
        folder / "figures" / f"{one.name}.{suffix}": content
        for one in figures
        for suffix, content in one.files.items()
    }
    return contents | {
        folder / "monthly.txt": as_text(monthly).encode(),
        folder / "report.html": page.encode(),
    }


def _removed(points: pd.DataFrame) -> pd.DataFrame:
    """The outliers, a row for each run of them at a station."""
    keys = ["satellite", "method", "station", "reason"]
    points = points[points["reason"].astype(str).str.startswith("outlying")].sort_values(
        [*keys, "time_utc"]
    )
    run = (points.groupby(keys)["time_utc"].diff() < pd.Timedelta("20min")).eq(False).cumsum()
    how = {name: (name, "first") for name in [*keys, "time_utc"]}
    return points.groupby(run).agg(
        **how, points=("reason", "size"), residual_m=("residual_m", "mean")
    )


def _sortable(
    frame: pd.DataFrame, columns: tuple[tuple[str, str, int | None, int], ...]
) -> dict[str, Any]:
    def cell(value: Any, scale: int | None, decimals: int) -> str:
        if scale is None:
            return f"{value:%Y-%m-%d %H:%M}" if isinstance(value, pd.Timestamp) else str(value)
        return "" if math.isnan(value) else f"{value * scale:.{decimals}f}"

    return {
        "columns": [(heading, scale is not None) for _, heading, scale, _ in columns],
        "rows": [
            (row.get("kind", ""), [cell(row[name], scale, n) for name, _, scale, n in columns])
            for row in frame.to_dict("records")
        ],
    }
