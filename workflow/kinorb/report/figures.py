"""The list of figures, and their drawing in parallel.

They are figures 2 to 11 of Peng and Wu (2011), further ones, and the trends by month.
"""

import multiprocessing
import os
import sys
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field

import matplotlib as mpl
from matplotlib.figure import Figure

from kinorb.report import curves, maps, residuals
from kinorb.report.curves import Curve, plot_by_arc, plot_by_day, plot_by_month
from kinorb.report.drawing import (
    KINEMATIC_MINUS_DYNAMIC,
    NOT_SOLVED,
    STYLE,
    FigureData,
    NothingToDrawError,
    render_figure,
)
from kinorb.report.frames import DIRECTIONS
from kinorb.settings import REDUCED_DYNAMIC

_MAX_WORKERS = 4  # each holds a figure's points, and unless it is forked a copy of the tables
_WORKER_DATA: list[FigureData] = []
_NO_LASER = "too few normal points were used"
_NO_KBAND = "the campaign has no twins with K-band ranges"
_NOT_FIXED = "no ambiguity was fixed: that takes the refined method and a series with biases"
_USABLE = Curve("usable_share", 100, "Usable epochs (%)")
_LC_RMS = Curve("lc_rms_m", 1000, "LC RMS (mm)", NOT_SOLVED)
_RMS_3D = Curve("rms_3d_m", 100, "3D RMS (cm)")
_FIXED = Curve("fixed_share", 100, "Fixed (%)", _NOT_FIXED, optional=True)
_KBAND = Curve("kband_rms_m", 100, "K-band RMS (cm)", _NO_KBAND, "kband_reference_rms_m")
_KBAND_USED = Curve(
    "kband_used_share", 100, "Epochs used (%)", _NO_KBAND, "kband_reference_used_share"
)
_SLR = Curve("slr_rms_m", 100, "SLR RMS (cm)", _NO_LASER, "slr_reference_rms_m")


class FigureSpec:
    """A figure's caption, the function that draws it, and the curves to pass to that function."""

    def __init__(self, caption: str, function: Callable[..., Figure], *curves: Curve) -> None:
        self.caption = caption
        self.function = function
        self.curves = curves


FIGURES = {
    "fig02_data_kept": FigureSpec(
        "Figure 2. Share of observations kept in preprocessing, by day",
        plot_by_day,
        Curve("kept_share", 100, "Observations kept (%)", "there are no observations"),
    ),
    "fig03_observations": FigureSpec(
        "Figure 3. Observations kept, by day",
        plot_by_day,
        Curve("observations_kept", 1e-3, "Observations kept (thousands)"),
    ),
    "fig04_epochs": FigureSpec(
        "Figure 4. Share of epochs with a usable position, by arc", plot_by_arc, _USABLE
    ),
    "fig05_ambiguities": FigureSpec(
        "Figure 5. Ambiguities, by arc",
        plot_by_arc,
        Curve("ambiguities", 1, "Ambiguities", NOT_SOLVED),
    ),
    "fig06_residuals": FigureSpec(
        "Figure 6. LC residuals of one arc", residuals.plot_phase_residuals
    ),
    "fig07_residual_rms": FigureSpec(
        "Figure 7. RMS of the LC residuals, by arc", plot_by_arc, _LC_RMS
    ),
    "fig08_differences": FigureSpec(
        "Figure 8. Differences of one arc from the reference orbit", residuals.plot_differences
    ),
    "fig09_difference_rms": FigureSpec(
        "Figure 9. RMS of the differences, by arc",
        plot_by_arc,
        *(
            Curve(f"rms_{name}_m", 100, f"{direction.capitalize()} (cm)")
            for name, direction in DIRECTIONS.items()
        ),
    ),
    "fig10_rms_3d": FigureSpec(
        "Figure 10. 3D RMS of the differences, by arc", plot_by_arc, _RMS_3D
    ),
    "fig11_slr": FigureSpec("Figure 11. Laser ranging residuals", residuals.plot_slr_residuals),
    "sky": FigureSpec("LC residuals by direction in the antenna's frame", maps.plot_sky_residuals),
    "antenna_map": FigureSpec("The receiver antenna's map", maps.plot_antenna_map),
    "world": FigureSpec(
        "Differences from the reference orbit, by the point below the satellite",
        maps.plot_world_differences,
    ),
    "slr_stations": FigureSpec("Laser ranging residuals, by station", residuals.plot_slr_stations),
    "dropped": FigureSpec("Dropped observations, by reason", residuals.plot_dropped),
    "kband": FigureSpec(
        "K-band residuals, by arc, with the reference orbits as a control",
        curves.plot_kband_by_arc,
        _KBAND,
        _KBAND_USED,
    ),
    "ambiguities_fixed": FigureSpec("Share of ambiguities fixed, by arc", plot_by_arc, _FIXED),
    "formal_errors": FigureSpec(
        "Ratio of true to formal error, by arc: overall, which includes the reference orbit's own "
        "error, and for changes from epoch to epoch against the predicted white noise",
        plot_by_arc,
        Curve("true_to_formal", 1, "Overall"),
        Curve("true_to_noise", 1, "Epoch to epoch"),
    ),
}
_NOT_FITTED = "no reduced-dynamic orbit could be fitted"
_CHECK_3D = Curve("check_3d_m", 100, "3D RMS (cm)", _NOT_FITTED)
_CHECK_NOISE = Curve("check_noise_m", 1000, "Noise (mm)", _NOT_FITTED)
_HEIGHT = Curve("height_offset_m", 100, "Height offset (cm)", _NOT_FITTED)
FORCES = {  # of a campaign with the reduced-dynamic method
    "forces": FigureSpec(
        "Kinematic minus reduced-dynamic, by arc: its RMS, its noise from epoch to epoch, and the "
        "height offset that the forces imply",
        plot_by_arc,
        _CHECK_3D,
        _CHECK_NOISE,
        _HEIGHT,
    )
}
# Without a reference orbit, these stand in for the comparison.
_WITHOUT_REFERENCE = {
    "fig08_differences": FigureSpec(
        "Figure 8, without a reference orbit. Kinematic minus reduced-dynamic in one arc",
        residuals.plot_differences,
    ),
    "fig09_difference_rms": FigureSpec(
        "Figure 9, without a reference orbit. RMS of kinematic minus reduced-dynamic, by arc",
        plot_by_arc,
        *(
            Curve(f"check_{name}_m", 100, f"{direction.capitalize()} (cm)", _NOT_FITTED)
            for name, direction in DIRECTIONS.items()
        ),
    ),
    "fig10_rms_3d": FigureSpec(
        "Figure 10, without a reference orbit. 3D RMS of kinematic minus reduced-dynamic, by arc",
        plot_by_arc,
        _CHECK_3D,
    ),
    "months_accuracy": FigureSpec(
        "Kinematic minus reduced-dynamic, the height offset, laser ranging and K-band",
        plot_by_month,
        _CHECK_3D,
        _HEIGHT,
        _SLR,
        _KBAND,
    ),
}
TRENDS = {
    "months_accuracy": FigureSpec(
        "Against the reference orbit, laser ranging and K-band",
        plot_by_month,
        _RMS_3D,
        _SLR,
        _KBAND,
    ),
    "months_solutions": FigureSpec(
        "Usable epochs, LC residuals and fixed ambiguities", plot_by_month, _USABLE, _LC_RMS, _FIXED
    ),
    "months_offsets": FigureSpec(
        "The orbits' offsets as laser ranging sees them, with their sigmas",
        curves.plot_offsets_by_month,
        *(
            Curve(f"{name}_m", 100, f"{direction.capitalize()} (cm)", _NO_LASER)
            for name, direction in DIRECTIONS.items()
        ),
    ),
}
_SPECS = FIGURES | FORCES | TRENDS
_SPECS["check"] = FigureSpec("Kinematic minus reduced-dynamic", residuals.plot_differences)
_SPECS["kband_residuals"] = FigureSpec("K-band residuals", residuals.plot_kband_residuals)


def month_figure_names(data: FigureData) -> list[str]:
    """Return the names of the figures on a month's page."""
    if REDUCED_DYNAMIC in data.methods:
        return [*FIGURES, *FORCES]
    return list(FIGURES)


@dataclass(frozen=True)
class DrawnFigure:
    """A figure's caption with the contents of its files, or with the reason why it is empty."""

    name: str
    caption: str
    files: dict[str, bytes] = field(default_factory=dict)  # by suffix
    why_empty: str = ""


def draw_figures(data: FigureData, names: Sequence[str], workers: int = 1) -> list[DrawnFigure]:
    """Draw the named figures, and return them in the order of `names`.

    They are shared among up to `workers` processes, of which this process is one.
    """
    workers = min(workers, _MAX_WORKERS, len(names))
    if workers <= 1:
        return [_draw_figure(data, name) for name in names]
    context = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
    with ProcessPoolExecutor(workers - 1, context, _start_worker, (data,)) as pool:
        futures = [
            pool.submit(_draw_in_worker, names[worker::workers]) for worker in range(1, workers)
        ]
        drawn = draw_figures(data, names[::workers])
        drawn += [figure for future in futures for figure in future.result()]
    return sorted(drawn, key=lambda figure: names.index(figure.name))


def _start_worker(data: FigureData) -> None:
    """Store the data in a new worker process, and make the worker end when its parent does.

    Otherwise it would wait for ever if the job is interrupted.
    """
    _WORKER_DATA.append(data)

    def exit_with_parent() -> None:
        """Wait until the parent process has ended, and then end this process."""
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=exit_with_parent, daemon=True).start()


def _draw_in_worker(names: Sequence[str]) -> list[DrawnFigure]:
    """Draw the named figures from the data that this worker process was started with."""
    return draw_figures(_WORKER_DATA[0], names)


def _draw_figure(data: FigureData, name: str) -> DrawnFigure:
    """Draw one figure, and return it with its files or with the reason why it is empty.

    Without a reference orbit, some figures show kinematic minus reduced-dynamic instead.
    """
    stands_in = name in _WITHOUT_REFERENCE and data.is_self_checked
    spec = _WITHOUT_REFERENCE[name] if stands_in else _SPECS[name]
    if name in (*FORCES, "check") or (stands_in and name not in TRENDS):
        data = FigureData(data.frames, data.metadata | {"kind": KINEMATIC_MINUS_DYNAMIC})
    try:
        with mpl.rc_context(STYLE):
            figure = spec.function(data, *spec.curves)
    except NothingToDrawError as error:
        return DrawnFigure(name, spec.caption, why_empty=str(error))
    return DrawnFigure(name, spec.caption, render_figure(figure))
