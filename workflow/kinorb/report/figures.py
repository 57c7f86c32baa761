"""The paper's figures 2 to 11, and five beyond it."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from kinorb.geodesy.arrays import Scalars
from kinorb.report.drawing import (
    STYLE,
    STYLES,
    EmptyError,
    Material,
    files_of,
    legend,
    panels,
    time_axes,
)
from kinorb.report.frames import SKY_STEP_DEG, WORLD_STEP_DEG

_NO_REFERENCE = "no reference orbit was compared"
_DIRECTIONS = {"radial": "Radial", "along": "Along-track", "cross": "Cross-track"}


def _year(times: pd.Series) -> str:
    return "-".join(dict.fromkeys(str(time.year) for time in (times.min(), times.max())))


def _lines(
    material: Material, frame: pd.DataFrame, curves: Sequence[tuple[str, float, str]]
) -> Figure:
    """A row of panels for each column, scale and label, against the middle of each row's span."""
    figure, axes = panels(
        material.satellites,
        len(curves),
        2.0 if len(curves) == 1 else 1.3,
        sharex=True,
        sharey="row",
    )
    for row, (name, scale, label) in enumerate(curves):
        if frame[name].isna().all():
            raise EmptyError(_NO_REFERENCE)
        for _, column, method, part in material.series(frame):
            middle = part["start_gps"] + (part["end_gps"] - part["start_gps"]) / 2
            axes[row, column].plot(middle, part[name] * scale, label=method, **STYLES[method])
        axes[row, 0].set_ylabel(label)
        if not name.endswith("share"):
            axes[row, 0].set_ylim(0, 1.15 * frame[name].max() * scale or 1)
    span = material.about["start"], material.about["end"]
    time_axes(axes[-1], f"GPS time, {_year(frame['start_gps'])}", span)
    legend(figure)
    return figure


def _by_arc(material: Material, *curves: tuple[str, float, str]) -> Figure:
    arcs = material.frames["arcs"].copy()
    arcs["ambiguities"] = arcs["ambiguities"].where(arcs["status"] == "ok")
    return _lines(material, arcs, curves)


def _by_day(material: Material, curve: tuple[str, float, str]) -> Figure:
    arcs = material.frames["arcs"]
    days = arcs.groupby(["method", "satellite", arcs["start_gps"].dt.floor("D").rename("day")]).agg(
        {"start_gps": "min", "end_gps": "max", "observations": "sum", "observations_kept": "sum"}
    )
    days["kept_share"] = days["observations_kept"] / days["observations"]
    return _lines(material, days.reset_index(), [curve])


def _example_label(part: pd.DataFrame) -> str:
    return f"GPS time, {part['time_gps'].min():%d %B %Y}" if len(part) else ""


def _note(panel: mpl.axes.Axes, text: str) -> None:
    backing = {"facecolor": "white", "edgecolor": "none", "alpha": 0.8, "pad": 1}
    panel.text(0.02, 0.97, text, transform=panel.transAxes, va="top", bbox=backing, fontsize=7)


def _example_residuals(material: Material) -> Figure:
    frame = material.frame("example_residuals", "no arc was solved")
    figure, axes = panels(
        material.satellites, len(material.methods), 1.6, sharex="col", sharey=True
    )
    limit_cm = max(3.0, 130 * frame.loc[frame["used"], "lc_m"].abs().quantile(0.995))
    for row, column, method, part in material.series(frame):
        cm, panel = 100 * part.loc[part["used"], "lc_m"], axes[row, column]
        panel.plot(
            part.loc[part["used"], "time_gps"],
            cm,
            ".",
            ms=1,
            color=STYLES[method]["color"],
            rasterized=True,
        )
        if len(cm):
            beyond = f", {(cm.abs() > limit_cm).sum()} off the scale" * bool(
                (cm.abs() > limit_cm).any()
            )
            rms_mm, share = 10 * np.sqrt((cm**2).mean()), part["used"].mean()
            _note(panel, f"{method}: RMS {rms_mm:.1f} mm, {share:.1%} used{beyond}")
        time_axes([axes[-1, column]], _example_label(part))
        axes[row, 0].set(ylabel="LC residual (cm)", ylim=(-limit_cm, limit_cm))
    return figure


def _example_differences(material: Material) -> Figure:
    frame = material.frame("example_differences", _NO_REFERENCE)
    figure, axes = panels(material.satellites, 3, 1.2, sharex="col", sharey=True)
    for _, column, method, part in material.series(frame[frame["usable"]]):
        for row, (name, label) in enumerate(_DIRECTIONS.items()):
            axes[row, column].plot(
                part["time_gps"],
                100 * part[f"{name}_m"],
                ls="",
                ms=0.9,
                mew=0,
                label=method,
                **STYLES[method],
            )
            axes[row, 0].set_ylabel(f"{label} (cm)")
        time_axes([axes[-1, column]], _example_label(part))
    legend(figure, 5)
    return figure


def _laser(material: Material, name: str) -> pd.DataFrame:
    notes = [
        note for note in material.about.get("slr_notes", []) if not note.startswith("not applied")
    ]
    frame = material.frame(name, "; ".join(notes) or "there are no normal points")
    if not frame["used"].any():
        raise EmptyError("no normal point could be used; slr_residuals.parquet says why")
    return frame


def _laser_residuals(material: Material) -> Figure:
    frame = _laser(material, "slr_residuals")
    figure, axes = panels(material.satellites, len(material.methods), 1.6, sharex=True, sharey=True)
    for row, column, method, part in material.series(frame):
        used, panel = part[part["used"]], axes[row, column]
        cm = 100 * used["residual_m"]
        panel.plot(
            used["time_utc"],
            cm,
            ls="",
            ms=1.5,
            mew=0,
            rasterized=len(used) > 2000,
            **STYLES[method],
        )
        figures = f"\nmean {cm.mean():.2f} cm, sigma {cm.std():.2f} cm" * (len(cm) > 1)
        _note(panel, f"{method}: {len(used)} of {len(part)} points used{figures}")
        axes[row, 0].set_ylabel("SLR residual (cm)")
    limit_cm = 150 * frame.loc[frame["used"], "residual_m"].abs().max()
    axes[0, 0].set_ylim(-limit_cm, limit_cm)
    span = [material.about[key] for key in ("start", "end") if key in material.about]
    time_axes(axes[-1], f"UTC, {_year(frame['time_utc'])}", span)
    return figure


def _laser_stations(material: Material) -> Figure:
    frame = _laser(material, "slr_residuals")
    frame = frame[frame["used"]]
    stations = sorted(set(frame["station"]))
    figure, axes = panels(material.satellites, 1, 2.4, sharey=True)
    for row, column, method, part in material.series(frame):
        cm = (
            (100 * part["residual_m"])
            .groupby(part["station"])
            .agg(["mean", "std"])
            .reindex(stations)
        )
        at = np.arange(len(stations)) + 0.25 * (row - (len(material.methods) - 1) / 2)
        axes[0, column].errorbar(
            at, cm["mean"], cm["std"], ls="", ms=3.5, label=method, **STYLES[method]
        )
        axes[0, column].set_xticks(range(len(stations)), stations, rotation=90)
        axes[0, column].set_xlabel("Station")
    axes[0, 0].set_ylabel("SLR mean and sigma (cm)")
    legend(figure, 1)
    return figure


def _polar(material: Material, frame: pd.DataFrame, name: str, label: str) -> Figure:
    """Looking down on the antenna: the body's +X is at the top and its +Y to the right."""
    methods = [method for method in material.methods if method in set(frame["method"])]
    figure, axes = panels(
        material.satellites, len(methods), 2.7, subplot_kw={"projection": "polar"}
    )
    limit_mm = 1000 * frame[name].abs().quantile(0.98)
    for _, column, method, part in material.series(frame):
        if method not in methods:
            continue
        panel = axes[methods.index(method), column]
        panel.set(
            theta_zero_location="N",
            theta_direction=-1,
            title=f"{material.satellites[column].upper()}, {method}",
        )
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
        panel.set_rgrids([30, 60], ["60°", "30°"])
        panel.set_thetagrids([0, 90, 180, 270], ["+X", "+Y", "-X", "-Y"])
    figure.colorbar(mesh, ax=axes, label=label, shrink=0.7, extend="both")
    return figure


def _sky(material: Material) -> Figure:
    return _polar(
        material, material.frame("sky", "no arc was solved"), "mean_m", "Mean LC residual (mm)"
    )


def _antenna_map(material: Material) -> Figure:
    why = "no antenna map was made: that takes the refined method and ten hours with 30 s clocks"
    frame = material.frame("antenna_maps", why)
    if not frame["variation_m"].any():
        raise EmptyError(why)
    return _polar(material, frame, "variation_m", "Phase centre variation of LC (mm)")


def _coastlines() -> Scalars:
    """Longitudes and latitudes, with NaN between the lines."""
    lines = Path(__file__).with_name("coastlines.txt").read_text().splitlines()
    words = " ".join(f"{line} nan nan" for line in lines if not line.startswith("#")).split()
    return np.array(words, dtype=float).reshape(-1, 2) / 2


def _world(material: Material) -> Figure:
    frame = material.frame("world", _NO_REFERENCE)
    height_in = 1.6 if len(material.satellites) > 1 else 2.6
    figure, axes = panels(
        material.satellites, len(material.methods), height_in, sharex=True, sharey=True
    )
    longitudes = np.arange(-180 + WORLD_STEP_DEG / 2, 180, WORLD_STEP_DEG)
    coast = _coastlines()
    latitudes = longitudes[np.abs(longitudes) < 90]
    for row, column, method, part in material.series(frame):
        grid = part.pivot_table("rms_m", "latitude_deg", "longitude_deg").reindex(
            index=latitudes, columns=longitudes
        )
        panel = axes[row, column]
        mesh = panel.pcolormesh(
            longitudes,
            latitudes,
            100 * grid.astype(float),
            cmap="YlOrBr",
            vmin=0,
            vmax=100 * frame["rms_m"].quantile(0.99),
            rasterized=True,
        )
        title = f"{material.satellites[column].upper()}, {method}"
        panel.set(
            aspect="equal", title=title, xticks=range(-180, 181, 90), yticks=range(-90, 91, 45)
        )
        panel.plot(*coast.T, color="black", linewidth=0.4)
        axes[row, 0].set_ylabel("Latitude (°)")
        axes[-1, column].set_xlabel("Longitude (°)")
    figure.colorbar(mesh, ax=axes, label="3D RMS (cm)", shrink=0.7, extend="max")
    return figure


def _dropped(material: Material) -> Figure:
    frame = material.frame("dropped", "no observation was dropped")
    reasons = sorted(set(zip(frame["stage"], frame["reason"], strict=True)))
    figure, axes = panels(
        material.satellites, 1, 0.6 + 0.28 * len(reasons), sharex=True, sharey=True
    )
    width = 0.8 / len(material.methods)
    arcs = material.series(material.frames["arcs"])
    for (row, column, method, part), (*_, of_arcs) in zip(
        material.series(frame), arcs, strict=True
    ):
        totals = {
            "preprocessing": of_arcs["observations"].sum(),
            "solution": of_arcs["phases"].sum(),
        }
        count = part.groupby(["stage", "reason"])["count"].sum()
        shares = [100 * count.get(key, 0) / max(totals[key[0]], 1) for key in reasons]
        at = np.arange(len(reasons)) - 0.4 + width * (row + 0.5)
        axes[0, column].barh(
            at,
            shares,
            width,
            color=STYLES[method]["color"],
            hatch="///" * (method == "paper"),
            label=method,
        )
        axes[0, column].set_xlabel("Share of observations (%)")
    axes[0, 0].set_yticks(range(len(reasons)), [f"{reason} ({stage})" for stage, reason in reasons])
    axes[0, 0].invert_yaxis()
    legend(figure)
    return figure


def _arcs(*curves: tuple[str, float, str]) -> Callable[[Material], Figure]:
    return lambda material: _by_arc(material, *curves)


FIGURES: dict[str, tuple[str, Callable[[Material], Figure]]] = {
    "fig02_data_kept": (
        "Figure 2. Share of observations kept in preprocessing, by day",
        partial(_by_day, curve=("kept_share", 100, "Observations kept (%)")),
    ),
    "fig03_observations": (
        "Figure 3. Observations kept, by day",
        partial(_by_day, curve=("observations_kept", 1e-3, "Observations kept (thousands)")),
    ),
    "fig04_epochs": (
        "Figure 4. Share of epochs with a usable position, by arc",
        _arcs(("usable_share", 100, "Usable epochs (%)")),
    ),
    "fig05_ambiguities": (
        "Figure 5. Ambiguities, by arc",
        _arcs(("ambiguities", 1, "Ambiguities")),
    ),
    "fig06_residuals": ("Figure 6. LC residuals of one arc", _example_residuals),
    "fig07_residual_rms": (
        "Figure 7. RMS of the LC residuals, by arc",
        _arcs(("lc_rms_m", 1000, "LC RMS (mm)")),
    ),
    "fig08_differences": (
        "Figure 8. Differences of one arc from the reference orbit",
        _example_differences,
    ),
    "fig09_difference_rms": (
        "Figure 9. RMS of the differences, by arc",
        _arcs(*((f"rms_{name}_m", 100, f"{label} (cm)") for name, label in _DIRECTIONS.items())),
    ),
    "fig10_rms_3d": (
        "Figure 10. 3D RMS of the differences, by arc",
        _arcs(("rms_3d_m", 100, "3D RMS (cm)")),
    ),
    "fig11_slr": ("Figure 11. Laser ranging residuals", _laser_residuals),
    "sky": ("LC residuals by direction in the antenna's frame", _sky),
    "antenna_map": ("The receiver antenna's map", _antenna_map),
    "world": ("Differences from the reference orbit, by the point below the satellite", _world),
    "slr_stations": ("Laser ranging residuals, by station", _laser_stations),
    "dropped": ("Dropped observations, by reason", _dropped),
}


@dataclass(frozen=True)
class Drawn:
    name: str
    caption: str
    files: dict[str, bytes] = field(default_factory=dict)  # by suffix
    why_empty: str = ""


def draw(material: Material, names: Iterable[str] = FIGURES) -> list[Drawn]:
    drawn = []
    for name in names:
        caption, function = FIGURES[name]
        try:
            with mpl.rc_context(STYLE):
                figure = function(material)
            drawn.append(
                Drawn(name, caption, files_of(figure, simulated=material.about["simulated"]))
            )
        except EmptyError as error:
            drawn.append(Drawn(name, caption, why_empty=str(error)))
    return drawn
