"""Figures of a quantity by arc, by day or by month."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from kinorb.report.drawing import (
    MANY_POINTS,
    NO_REFERENCE,
    STYLES,
    FigureData,
    NothingToDrawError,
    add_legend,
    create_panels,
    format_time_axes,
    year_span,
)
from kinorb.report.names import CONTROL

_MAX_JOINED_POINTS = 400  # more points are drawn small, and without a line


@dataclass(frozen=True)
class Curve:
    """A column of a table to draw against time, with its scale and axis label."""

    column: str
    scale: float  # from the column's unit to that of the label
    label: str
    why_empty: str = NO_REFERENCE
    control: str = ""  # the column of the same quantity for the reference orbit
    optional: bool = False  # if so, a column of zeros is not drawn

    def has_values_in(self, frame: pd.DataFrame) -> bool:
        """Return whether the table has values of this curve; if it is optional, non-zero ones."""
        values = frame.get(self.column, pd.Series()).dropna()
        return bool(values.any() if self.optional else len(values))


def plot_by_arc(data: FigureData, *curves: Curve) -> Figure:
    """Draw the curves from the table `arcs`, with a point for each arc.

    Each curve names a column, and gets a row of panels. If none has values, NothingToDrawError is
    raised.
    """
    arcs = data.frames["arcs"]
    ambiguities = arcs["ambiguities"].where(arcs["status"] == "ok")
    return _plot_curves(data, arcs.assign(ambiguities=ambiguities), curves)


def plot_by_day(data: FigureData, *curves: Curve) -> Figure:
    """Draw curves of the observations kept in preprocessing, with a point for each day."""
    arcs = data.frames["arcs"]
    days = arcs.groupby(["method", "satellite", arcs["start_gps"].dt.floor("D").rename("day")]).agg(
        {"start_gps": "min", "end_gps": "max", "observations": "sum", "observations_kept": "sum"}
    )
    days["kept_share"] = days["observations_kept"] / days["observations"]
    return _plot_curves(data, days.reset_index(), curves)


def plot_by_month(data: FigureData, *curves: Curve) -> Figure:
    """Draw the curves from the table `monthly`, with a point for each month."""
    return _plot_curves(data, _add_month_spans(data, data.frames["monthly"]), curves)


def plot_kband_by_arc(data: FigureData, *curves: Curve) -> Figure:
    """Draw K-band curves with a point for each arc, and a column of panels for each pair of twins.

    Both twins' rows hold the same values, so those of the first twin are drawn.
    """
    notes = data.metadata["kband_notes"]
    pairs = data.metadata["kband_twins"]
    arcs = data.frames["arcs"]
    if not arcs["kband_used"].any():
        raise NothingToDrawError(notes[0] if notes else curves[0].why_empty)
    arcs = arcs[arcs["satellite"].isin([first for first, _ in pairs])]
    names = {first: f"{first}, {second}" for first, second in pairs}
    arcs = arcs.assign(satellite=arcs["satellite"].map(names))
    return plot_by_arc(FigureData({"arcs": arcs}, data.metadata), *curves)


def plot_offsets_by_month(data: FigureData, *curves: Curve) -> Figure:
    """Draw each month's orbit offsets as SLR sees them, with their sigmas as error bars."""
    offsets = data.require_frame("slr_offsets", curves[0].why_empty)
    if offsets["radial_m"].isna().all():
        raise NothingToDrawError(curves[0].why_empty)
    offsets = _add_month_spans(data, offsets)
    figure, axes = create_panels(data, len(curves), 1.1, sharex=True, sharey=True)
    for (method, satellite), part in offsets.groupby(["method", "satellite"], sort=False):
        column = data.satellites.index(str(satellite))
        for panel, curve in zip(axes[:, column], curves, strict=True):
            values, sigmas = (
                curve.scale * part[prefix + curve.column] for prefix in ("", "sigma_")
            )
            style = STYLES[str(method)]
            panel.errorbar(_mid_times(part), values, sigmas, elinewidth=0.4, label=method, **style)
    for panel, curve in zip(axes[:, 0], curves, strict=True):
        panel.set_ylabel(curve.label)
    format_time_axes(axes[-1], f"GPS time, {year_span(offsets['start_gps'])}", data.span)
    add_legend(figure)
    return figure


def _add_month_spans(data: FigureData, months: pd.DataFrame) -> pd.DataFrame:
    """Add `start_gps` and `end_gps`: the part of each row's month that the campaign covers."""
    first, last = map(pd.Timestamp, data.span)
    start = pd.to_datetime(months["month"])
    end = start + pd.offsets.MonthBegin()
    return months.assign(
        start_gps=start.mask(start < first, first), end_gps=end.mask(end > last, last)
    )


def _mid_times(rows: pd.DataFrame) -> pd.Series:
    """Return the time halfway between each row's `start_gps` and `end_gps`."""
    return rows["start_gps"] + (rows["end_gps"] - rows["start_gps"]) / 2


def _plot_curves(data: FigureData, frame: pd.DataFrame, curves: Sequence[Curve]) -> Figure:
    """Draw a row of panels for each curve that has values, and a column for each satellite.

    Each row of the table gives a point at the middle of its time span.
    """
    drawn = [curve for curve in curves if curve.has_values_in(frame)]
    if not drawn:
        raise NothingToDrawError(curves[0].why_empty)
    height_in = 1.75 if len(drawn) == 1 else 1.15
    figure, axes = create_panels(data, len(drawn), height_in, sharex=True, sharey="row")
    for method_index, column, method, part in data.rows_by_series(frame):
        for panel, curve in zip(axes[:, column], drawn, strict=True):
            _plot_line(panel, part, curve.scale * part[curve.column], method)
            if curve.control and method_index == len(data.methods) - 1:
                _plot_line(panel, part, curve.scale * part[curve.control], CONTROL)
    for panel, curve in zip(axes[:, 0], drawn, strict=True):
        panel.set_ylabel(curve.label)
        if curve.column.endswith("offset_m"):
            panel.axhline(0, color="#555555", linewidth=0.5)
        elif not curve.column.endswith("share"):
            largest = np.nanmax(frame[list(filter(None, (curve.column, curve.control)))])
            panel.set_ylim(0, 1.15 * largest * curve.scale or 1)
    format_time_axes(axes[-1], f"GPS time, {year_span(frame['start_gps'])}", data.span)
    add_legend(figure, 3 if len(part) > _MAX_JOINED_POINTS else 1.5)
    return figure


def _plot_line(panel: Axes, rows: pd.DataFrame, values: pd.Series, method: str) -> None:
    """Draw the values against the rows' mid times in the method's style, unless all are NaN."""
    if values.notna().any():
        crowded = {"ls": "", "ms": 1.2, "mew": 0.3} if len(rows) > _MAX_JOINED_POINTS else {}
        style = {"label": method, "rasterized": len(rows) > MANY_POINTS, **crowded}
        panel.plot(_mid_times(rows), values, **style, **STYLES[method])  # type: ignore[arg-type]
