"""Figures of single residuals and orbit differences, and of the dropped observations."""

from itertools import product

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from kinorb.formats.digits import Visible
from kinorb.geodesy.arrays import rms
from kinorb.geodesy.constellations import GPS, system_index, systems_of
from kinorb.report.drawing import (
    KINEMATIC_MINUS_DYNAMIC,
    MANY_POINTS,
    NO_LEGEND,
    NO_REFERENCE,
    NOT_SOLVED,
    STYLES,
    FigureData,
    Margins,
    NothingToDrawError,
    add_legend,
    add_note,
    create_panels,
    format_time_axes,
    year_span,
)
from kinorb.report.frames import DIRECTIONS
from kinorb.settings import REDUCED_DYNAMIC

_MAX_DOTS = 100_000  # more are thinned
_CELLS = 1000  # along each axis of the grid that thins them, which is finer than a dot


def _plot_dots(
    panel: Axes, times: pd.Series, values_m: pd.Series, method: str, size: float
) -> None:
    """Draw values against time as dots in the method's style, converted from metres to cm."""
    style = STYLES[REDUCED_DYNAMIC if method == KINEMATIC_MINUS_DYNAMIC else method]
    if method == "reference":
        style = style | {"marker": "o"}
    panel.plot(
        times, 100 * values_m, ls="", ms=size, mew=0, label=method,
        rasterized=len(times) > MANY_POINTS, color=style["color"], marker=style["marker"],
    )  # fmt: skip


def _thin_points(points: pd.DataFrame) -> pd.DataFrame:
    """Return the points, or if there are very many, one from each cell of a fine grid.

    Years of points hide each other, and would take a GB to draw.
    """
    if len(points) <= _MAX_DOTS:
        return points
    cells = pd.DataFrame(
        {name: pd.cut(column, _CELLS, labels=False) for name, column in points.items()}
    )
    return points[~cells.duplicated()]


def _format_day_axis(panel: Axes, times: pd.Series) -> None:
    """Give the panel a time axis labelled with the date of the first time, if there is any."""
    if len(times):
        format_time_axes([panel], f"GPS time, {times.min():%d %B %Y}")


def plot_phase_residuals(data: FigureData) -> Figure:
    """Draw the example arc's used LC residuals against time, by method and constellation."""
    frame = data.require_frame("example_residuals", NOT_SOLVED)
    if not frame["used"].any():
        raise NothingToDrawError(NOT_SOLVED)
    system_of_row = system_index(frame["prn"].to_numpy())
    systems = systems_of(frame.loc[frame["used"], "prn"].to_numpy())
    rows = list(product(data.methods, systems))
    figure, axes = create_panels(data, len(rows), 1.5, NO_LEGEND, sharex="col", sharey=True)
    limit_m = max(0.03, 1.3 * frame.loc[frame["used"], "lc_m"].abs().quantile(0.995))
    for (row, column), panel in np.ndenumerate(axes):
        method, system = rows[row]
        is_of_series = (frame["method"] == method) & (frame["satellite"] == data.satellites[column])
        part = frame[is_of_series & (system_of_row == system.index)]
        used = part[part["used"]]
        _plot_dots(panel, used["time_gps"], used["lc_m"], method, 1.2)
        if len(used):
            off_scale = int((used["lc_m"].abs() > limit_m).sum())
            text = (
                f"RMS {Visible(1000 * rms(used['lc_m'].to_numpy())):.1f} mm, "
                f"{part['used'].mean():.1%} used"
            )
            if off_scale:
                text += f", {off_scale} off the scale"
            label = method if systems == [GPS] else f"{method}, {system.name}"
            add_note(panel, f"{label}: {text}")
        axes[row, 0].set(ylabel="LC residual (cm)", ylim=(-100 * limit_m, 100 * limit_m))
    for panel, satellite in zip(axes[-1], data.satellites, strict=True):
        _format_day_axis(panel, frame.loc[frame["satellite"] == satellite, "time_gps"])
    return figure


def plot_differences(data: FigureData) -> Figure:
    """Draw the example arc's radial, along-track and cross-track differences against time."""
    frame = data.require_frame("example_differences", NO_REFERENCE)
    figure, axes = create_panels(data, 3, 1.05, sharex="col", sharey=True)
    for _, column, method, part in data.rows_by_series(frame[frame["usable"]]):
        if part.empty:
            continue
        shown = KINEMATIC_MINUS_DYNAMIC if "of_check" in part and part["of_check"].any() else method
        for row, (name, label) in enumerate(DIRECTIONS.items()):
            _plot_dots(axes[row, column], part["time_gps"], part[f"{name}_m"], shown, 0.9)
            axes[row, 0].set_ylabel(f"{label.capitalize()} (cm)")
    for panel, satellite in zip(axes[-1], data.satellites, strict=True):
        _format_day_axis(panel, frame.loc[frame["satellite"] == satellite, "time_gps"])
    add_legend(figure, 5)
    return figure


def plot_kband_residuals(data: FigureData) -> Figure:
    """Draw the used K-band residuals of one pair of orbits against time."""
    frame = data.require_frame("kband_residuals", "there is no K-band range")
    used = frame[frame["used"]]
    if used.empty:
        raise NothingToDrawError("no K-band range could be used")
    title = "K-band range minus the orbits' distance"
    figure, axes = create_panels(data, 1, 2.0, NO_LEGEND, [title])
    panel = axes[0, 0]
    _plot_dots(panel, used["time_gps"], used["residual_m"], data.methods[0], 1.5)
    rms_cm = Visible(100 * rms(used["residual_m"].to_numpy()))
    epochs = data.metadata["kband_epochs"]
    segments = used["segment"].nunique()
    add_note(
        panel, f"RMS {rms_cm:.2f} cm, {len(used)} of {epochs} epochs used, segments: {segments}"
    )
    limit_cm = 130 * used["residual_m"].abs().max() or 1
    panel.set(title=title, ylabel="Residual (cm)", ylim=(-limit_cm, limit_cm))
    _format_day_axis(panel, used["time_gps"])
    return figure


def _require_slr_residuals(data: FigureData) -> pd.DataFrame:
    """Return the table `slr_residuals`, or raise NothingToDrawError if no point was used."""
    notes = [
        note for note in data.metadata.get("slr_notes", []) if not note.startswith("not applied")
    ]
    frame = data.require_frame(
        "slr_residuals", "; ".join(notes[:3]) or "there are no normal points"
    )
    if not frame["used"].any():
        raise NothingToDrawError("no normal point could be used; slr_residuals.parquet says why")
    return frame


def plot_slr_residuals(data: FigureData) -> Figure:
    """Draw the used SLR residuals against time, for each method and satellite."""
    frame = _require_slr_residuals(data)
    figure, axes = create_panels(data, len(data.methods), 1.5, NO_LEGEND, sharex=True, sharey=True)
    for row, column, method, part in data.rows_by_series(frame):
        used = part[part["used"]]
        panel = axes[row, column]
        shown = _thin_points(used[["time_utc", "residual_m"]])
        _plot_dots(panel, shown["time_utc"], shown["residual_m"], method, 1.5)
        residuals_cm = 100 * used["residual_m"]
        text = f"{method}: {len(used)} of {len(part)} points used"
        if len(used) > 1:
            text += f"\nmean {residuals_cm.mean():.2f} cm, sigma {residuals_cm.std():.2f} cm"
        add_note(panel, text)
        axes[row, 0].set_ylabel("SLR residual (cm)")
    limit_cm = 150 * frame.loc[frame["used"], "residual_m"].abs().max()
    axes[0, 0].set_ylim(-limit_cm, limit_cm)
    format_time_axes(axes[-1], f"UTC, {year_span(frame['time_utc'])}", data.span)
    return figure


def plot_slr_stations(data: FigureData) -> Figure:
    """Draw the mean and standard deviation of each station's used SLR residuals."""
    frame = _require_slr_residuals(data)
    stations = sorted(frame.loc[frame["used"], "station"].unique())
    figure, axes = create_panels(data, 1, 1.95, Margins(bottom=0.9, label=0.46), sharey=True)
    size = min(8, 170 / len(data.satellites) * 2 / len(stations))  # so that all names fit
    for row, column, method, part in data.rows_by_series(frame):
        used_m = part[part["used"]].groupby("station", observed=True)["residual_m"]
        statistics_cm = 100 * used_m.agg(["mean", "std"]).reindex(stations)
        positions = np.arange(len(stations)) + 0.25 * (row - (len(data.methods) - 1) / 2)
        axes[0, column].errorbar(
            positions,
            statistics_cm["mean"],
            statistics_cm["std"],
            ls="",
            ms=3.5,
            label=method,
            **STYLES[method],
        )
    for panel in axes[0]:
        panel.set_xticks(range(len(stations)), stations, rotation=90, fontsize=size)
        panel.set_xlabel("Station")
    axes[0, 0].set_ylabel("SLR mean and sigma (cm)")
    add_legend(figure, 1)
    return figure


def plot_dropped(data: FigureData) -> Figure:
    """Draw the share of observations dropped for each reason, as horizontal bars."""
    frame = data.require_frame("dropped", "no observation was dropped")
    reasons = sorted(set(zip(frame["stage"], frame["reason"], strict=True)))
    labels = [f"{reason} ({stage})" for stage, reason in reasons]
    margins = Margins(left=0.3 + 0.062 * max(map(len, labels)), across=0.25)
    figure, axes = create_panels(
        data, 1, 0.3 + 0.28 * len(reasons), margins, sharex=True, sharey=True
    )
    width = 0.8 / len(data.methods)
    arcs = data.rows_by_series(data.frames["arcs"])
    for (row, column, method, part), (*_, series_arcs) in zip(
        data.rows_by_series(frame), arcs, strict=True
    ):
        totals = {
            "preprocessing": series_arcs["observations"].sum(),
            "solution": series_arcs["phases"].sum(),
        }
        count = part.groupby(["stage", "reason"])["count"].sum()
        axes[0, column].barh(
            np.arange(len(reasons)) - 0.4 + width * (row + 0.5),
            [100 * count.get(key, 0) / max(totals[key[0]], 1) for key in reasons],
            width,
            color=STYLES[method]["color"],
            hatch="///" if method == "paper" else "",
            label=method,
        )
        axes[0, column].set_xlabel("Share of observations (%)")
    axes[0, 0].set_yticks(range(len(reasons)), labels)
    axes[0, 0].invert_yaxis()
    add_legend(figure)
    return figure
