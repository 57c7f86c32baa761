"""A month's report and a campaign's overview, each as a self-contained HTML page."""

import base64
from collections.abc import Sequence
from pathlib import Path

import jinja2

from kinorb.report import listings
from kinorb.report.checks import check_label
from kinorb.report.drawing import FigureData
from kinorb.report.figures import TRENDS, DrawnFigure, draw_figures, month_figure_names
from kinorb.report.frames import records
from kinorb.report.monthly_table import monthly_tables, published_values
from kinorb.report.names import TABLE_NAMES
from kinorb.report.overview import merge_monthly_checks
from kinorb.report.tables import read_result, read_result_frame
from kinorb.report.text import format_checks, format_monthly_tables, format_overview

_LASER_DRAWN = ["method", "satellite", "time_utc", "station", "residual_m", "used"]


def report_files(tables: Path, out: Path, *, workers: int = 1) -> dict[Path, bytes]:
    """Return a month's page, figures and text files, as their contents by path under `out`.

    `tables` is the folder of the month's tables. Nothing is written. Up to `workers` processes draw
    the figures.
    """
    data = _read_figure_data(tables)
    frames = data.frames
    metadata = data.metadata
    figures = draw_figures(data, month_figure_names(data), workers)
    monthly = monthly_tables(frames["monthly"], metadata)
    arcs = frames["arcs"]
    downloads_by_hash = {row["sha256"]: row for row in records(frames["downloads"])}
    one_of_many = out.parent.name == "months"
    title = metadata["campaign"]
    if one_of_many:
        title += f", {frames['monthly']['month'][0]}"
    page = _render_page(
        "page",
        data,
        figures,
        title=title,
        one_of_many=one_of_many,
        checks=records(frames["checks"]),
        has_published=bool(published_values(metadata)),
        monthly=monthly,
        arcs=listings.list_arcs(arcs),
        warnings=arcs.loc[arcs["warnings"] != "", "warnings"].value_counts(sort=False).to_dict(),
        offsets=listings.list_offsets(frames["slr_offsets"]),
        stations=listings.list_stations(frames["slr_stations"]),
        removed=listings.list_outliers(frames["slr_residuals"]),
        inputs=[downloads_by_hash.get(file["sha256"], {}) | file for file in metadata["inputs"]],
    )
    table = format_monthly_tables(monthly)
    checks = format_checks(frames["checks"], metadata)
    return _contents_by_path(
        out, figures, page, monthly=table, checks=checks, summary=f"{table}\n{checks}"
    )


def overview_files(folder: Path, *, workers: int = 1) -> dict[Path, bytes]:
    """Return the overview page, figures and text files of several months, as contents by path.

    `folder` holds the campaign's tables, and the months' own pages are in months/YYYY-MM below it.
    Nothing is written.
    """
    data = _read_figure_data(folder, slr_residuals=_LASER_DRAWN)
    frames = data.frames
    metadata = data.metadata
    figures = draw_figures(data, [*month_figure_names(data), *TRENDS], workers)
    overall = merge_monthly_checks(frames["checks"])
    page = _render_page(
        "overview",
        data,
        figures,
        title=metadata["campaign"],
        checks=records(overall),
        trends=[figure for figure in figures if figure.name in TRENDS],
        months=listings.list_months(frames["monthly"], frames["checks"]),
    )
    monthly = format_monthly_tables(monthly_tables(frames["monthly"], metadata))
    table = format_overview(frames["monthly"], metadata)
    checks = format_checks(overall, metadata)
    return _contents_by_path(
        folder, figures, page, monthly=monthly, checks=checks, summary=f"{table}\n{checks}"
    )


def _read_figure_data(folder: Path, **only: list[str]) -> FigureData:
    """Read a folder's tables and metadata for the figures, except the K-band residuals.

    `only` gives, by table name, the columns to read where not all are needed.
    """
    frames = {
        name.removeprefix("summary/"): read_result_frame(folder, name, only.get(name))
        for name in TABLE_NAMES
        if name != "kband_residuals"
    }
    return FigureData(frames, read_result(folder, "monthly", []).metadata)


def _render_page(
    template: str, data: FigureData, figures: Sequence[DrawnFigure], **variables: object
) -> str:
    """Fill the named HTML template with the data, figures and variables, and return the page."""
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["base64"] = lambda content: base64.b64encode(content).decode()
    environment.filters["check_label"] = check_label
    arcs = data.frames["arcs"]
    without_trends = [figure for figure in figures if figure.name not in TRENDS]
    return environment.get_template(f"{template}.html.j2").render(
        metadata=data.metadata,
        kind=data.kind,
        solutions=len(arcs),
        failed=(arcs["status"] != "ok").sum(),
        poor=arcs["poor"].sum(),
        papers_figures=[figure for figure in without_trends if figure.name.startswith("fig")],
        further_figures=[figure for figure in without_trends if not figure.name.startswith("fig")],
        missing_files=[row for row in records(data.frames["downloads"]) if row["lacking"]],
        **variables,
    )


def _contents_by_path(
    out: Path, figures: Sequence[DrawnFigure], page: str, **texts: str
) -> dict[Path, bytes]:
    """Return the contents of the figures, the text files and report.html by path under `out`."""
    contents = {
        out / "figures" / f"{figure.name}.{suffix}": content
        for figure in figures
        for suffix, content in figure.files.items()
    }
    contents |= {out / f"{name}.txt": text.encode() for name, text in texts.items()}
    return contents | {out / "report.html": page.encode()}
