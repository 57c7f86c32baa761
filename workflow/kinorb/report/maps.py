"""Figures by direction in the antenna's frame, and by place on the Earth."""

from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure

from kinorb.geodesy.arrays import Scalars
from kinorb.report.drawing import NO_REFERENCE, NOT_SOLVED, EmptyError, Margins, Material, panels
from kinorb.report.frames import SKY_STEP_DEG, WORLD_STEP_DEG


def sky(material: Material) -> Figure:
    return _polar(material, material.frame("sky", NOT_SOLVED), "mean_m", "Mean LC residual (mm)")


def antenna_map(material: Material) -> Figure:
    why = "no antenna map was made: that takes the refined method and ten hours with 30 s clocks"
    frame = material.frame("antenna_maps", why)
    keys = [name for name in ("method", "satellite", "month") if name in frame]
    frame = frame[frame.groupby(keys)["variation_m"].transform("any")]
    if frame.empty:
        raise EmptyError(why)
    return _polar(material, frame, "variation_m", "Phase centre variation of LC (mm)")


def _polar(material: Material, frame: pd.DataFrame, name: str, label: str) -> Figure:
    """Looking down on the antenna: the body's +X is at the top and its +Y to the right."""
    methods = [method for method in material.methods if method in frame["method"].unique()]
    margins = Margins(left=0.4, right=1.3, bottom=0.35, top=0.5, across=0.7, down=0.8)
    figure, axes = panels(material, len(methods), 2.2, margins, subplot_kw={"projection": "polar"})
    limit_mm = 1000 * frame[name].abs().quantile(0.98)
    for _, column, method, part in material.series(frame):
        if method not in methods:
            continue
        panel = axes[methods.index(method), column]
        panel.set(theta_zero_location="N", theta_direction=-1, axisbelow=False)
        panel.set_title(f"{material.satellites[column].upper()}, {method}", pad=22)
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
    _colour_bar(figure, mesh, label, "both")
    return figure


def world(material: Material) -> Figure:
    frame = material.frame("world", NO_REFERENCE)
    margins = Margins(right=1.1, bottom=0.48, across=0.3, down=0.35)
    height_in = (5.38 + margins.across) / len(material.satellites) / 2 - margins.across / 2
    figure, axes = panels(
        material, len(material.methods), height_in, margins, sharex=True, sharey=True
    )
    longitudes = np.arange(-180 + WORLD_STEP_DEG / 2, 180, WORLD_STEP_DEG)
    latitudes, coast = longitudes[np.abs(longitudes) < 90], _coastlines()
    for row, column, method, part in material.series(frame):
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
        title = f"{material.satellites[column].upper()}, {method}"
        panel.set(title=title, xticks=range(-180, 181, 90), yticks=range(-90, 91, 45))
        panel.plot(*coast.T, color="black", linewidth=0.4)
        axes[row, 0].set_ylabel("Latitude (°)")
        axes[-1, column].set_xlabel("Longitude (°)")
    _colour_bar(figure, mesh, "3D RMS (cm)", "max")
    return figure


def _colour_bar(
    figure: Figure, mesh: ScalarMappable, label: str, extend: Literal["both", "max"]
) -> None:
    figure.colorbar(mesh, figure.add_axes((0.885, 0.17, 0.018, 0.62)), label=label, extend=extend)


def _coastlines() -> Scalars:
    """Longitudes and latitudes, with NaN between the lines."""
    lines = Path(__file__).with_name("coastlines.txt").read_text().splitlines()
    words = " ".join(f"{line} nan nan" for line in lines if not line.startswith("#")).split()
    return np.array(words, dtype=float).reshape(-1, 2) / 2
