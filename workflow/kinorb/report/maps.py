"""Figures by direction in the antenna's frame, and by place on the Earth."""

from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure

from kinorb.geodesy.arrays import Scalars
from kinorb.report.drawing import (
    NO_REFERENCE,
    NOT_SOLVED,
    FigureData,
    Margins,
    NothingToDrawError,
    create_panels,
)
from kinorb.report.frames import SKY_STEP_DEG, WORLD_STEP_DEG


def plot_sky_residuals(data: FigureData) -> Figure:
    """Draw polar maps of the mean LC residual by direction in the antenna's frame."""
    return _plot_polar(
        data, data.require_frame("sky", NOT_SOLVED), "mean_m", "Mean LC residual (mm)"
    )


def plot_antenna_map(data: FigureData) -> Figure:
    """Draw the receiver antenna's phase centre variation (PCV) maps, except those that are zero."""
    why = "no antenna map was made: that takes the refined method and ten hours with 30 s clocks"
    frame = data.require_frame("antenna_maps", why)
    keys = [name for name in ("method", "satellite", "month", "constellation") if name in frame]
    frame = frame[frame.groupby(keys)["variation_m"].transform("any")]
    if frame.empty:
        raise NothingToDrawError(why)
    return _plot_polar(data, frame, "variation_m", "Phase centre variation of LC (mm)")


def _plot_polar(data: FigureData, frame: pd.DataFrame, name: str, label: str) -> Figure:
    """Draw the column `name` in mm, as a polar map for each method, satellite and constellation.

    The view is down on the antenna: its +X is at the top, and its +Y to the right.
    """
    labels = frame["method"].astype(str)
    if "constellation" in frame and frame["constellation"].nunique() > 1:
        labels += ", " + frame["constellation"].astype(str)
    rows = [one for method in data.methods for one in labels[frame["method"] == method].unique()]
    margins = Margins(left=0.4, right=1.3, bottom=0.35, top=0.5, across=0.7, down=0.8)
    figure, axes = create_panels(data, len(rows), 2.2, margins, subplot_kw={"projection": "polar"})
    limit_mm = 1000 * frame[name].abs().quantile(0.98)
    for (row, column), panel in np.ndenumerate(axes):
        satellite = data.satellites[column]
        part = frame[(labels == rows[row]) & (frame["satellite"] == satellite)]
        panel.set(theta_zero_location="N", theta_direction=-1, axisbelow=False)
        panel.set_title(f"{satellite.upper()}, {rows[row]}", pad=22)
        if len(part):
            grid = part.pivot_table(name, "elevation_deg", "azimuth_deg")
            if name == "mean_m":
                centres = np.arange(SKY_STEP_DEG / 2, 360, SKY_STEP_DEG)
                grid = grid.reindex(index=centres[centres < 90], columns=centres)
            mesh = panel.pcolormesh(
                np.radians(grid.columns),
                90 - grid.index,
                1000 * grid,
                cmap="RdBu_r",
                vmin=-limit_mm,
                vmax=limit_mm,
                rasterized=True,
            )
        panel.set_ylim(0, 90)
        panel.set_rgrids([30, 60], ["60°", "30°"], fontsize=7)
        panel.grid(color="#777777", alpha=0.5)
        panel.set_thetagrids([0, 90, 180, 270], ["+X", "+Y", "-X", "-Y"])
    _add_colour_bar(figure, mesh, label, "both")
    return figure


def plot_world_differences(data: FigureData) -> Figure:
    """Draw world maps of the 3D RMS difference from the reference orbit below the satellite."""
    frame = data.require_frame("world", NO_REFERENCE)
    margins = Margins(right=1.1, bottom=0.48, across=0.3, down=0.35)
    height_in = (5.38 + margins.across) / len(data.satellites) / 2 - margins.across / 2
    figure, axes = create_panels(
        data, len(data.methods), height_in, margins, sharex=True, sharey=True
    )
    longitudes = np.arange(-180 + WORLD_STEP_DEG / 2, 180, WORLD_STEP_DEG)
    latitudes = longitudes[np.abs(longitudes) < 90]
    coast = _read_coastlines()
    for row, column, method, part in data.rows_by_series(frame):
        grid = part.pivot_table("rms_m", "latitude_deg", "longitude_deg")
        panel = axes[row, column]
        mesh = panel.pcolormesh(
            longitudes,
            latitudes,
            100 * grid.reindex(index=latitudes, columns=longitudes).astype(float),
            cmap="YlOrBr",
            vmin=0,
            vmax=100 * frame["rms_m"].quantile(0.99),
            rasterized=True,
        )
        title = f"{data.satellites[column].upper()}, {method}"
        panel.set(title=title, xticks=range(-180, 181, 90), yticks=range(-90, 91, 45))
        panel.plot(*coast.T, color="black", linewidth=0.4)
        axes[row, 0].set_ylabel("Latitude (°)")
        axes[-1, column].set_xlabel("Longitude (°)")
    _add_colour_bar(figure, mesh, "3D RMS (cm)", "max")
    return figure


def _add_colour_bar(
    figure: Figure, mesh: ScalarMappable, label: str, extend: Literal["both", "max"]
) -> None:
    """Add the mesh's colour bar at the figure's right edge."""
    figure.colorbar(mesh, figure.add_axes((0.885, 0.17, 0.018, 0.62)), label=label, extend=extend)


def _read_coastlines() -> Scalars:
    """Return coastlines as rows of longitude and latitude (degrees), with NaN between lines."""
    lines = Path(__file__).with_name("coastlines.txt").read_text().splitlines()
    words = " ".join(f"{line} nan nan" for line in lines if not line.startswith("#")).split()
    return np.array(words, dtype=float).reshape(-1, 2) / 2
