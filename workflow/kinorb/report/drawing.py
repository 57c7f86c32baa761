"""The style that all figures share, and their files."""

import io
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import matplotlib as mpl
import pandas as pd
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.figure import Figure

# Okabe and Ito's colours, which colour-blind readers tell apart; the markers differ as well.
STYLES = {
    "paper": {"color": "#E69F00", "marker": "s"},
    "refined": {"color": "#0072B2", "marker": "o"},
    "orbit": {"color": "#009E73", "marker": "^"},  # one that kinorb did not solve
}
STYLE: dict[Any, Any] = {
    "font.size": 8,
    "axes.titlesize": 9,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": "#DDDDDD",
    "grid.linewidth": 0.5,
    "lines.linewidth": 0.8,
    "lines.markersize": 2.5,
    "legend.frameon": False,
    "pdf.fonttype": 42,
    "text.parse_math": False,
}
_WIDTH_IN, _DPI = 7.2, 200


class EmptyError(Exception):
    """There is nothing to draw; the message says why."""


@dataclass(frozen=True)
class Material:
    """The tables that figures are drawn from, and the campaign's metadata."""

    frames: dict[str, pd.DataFrame]
    about: dict[str, Any]

    @property
    def satellites(self) -> list[str]:
        return list(dict.fromkeys(self.frames["arcs"]["satellite"]))

    @property
    def methods(self) -> list[str]:
        return list(dict.fromkeys(self.frames["arcs"]["method"]))

    def frame(self, name: str, why_empty: str) -> pd.DataFrame:
        if name not in self.frames or self.frames[name].empty:
            raise EmptyError(why_empty)
        return self.frames[name]

    def series(self, frame: pd.DataFrame) -> Iterator[tuple[int, int, str, pd.DataFrame]]:
        """The method's number, the satellite's number, the method, and their rows."""
        for row, method in enumerate(self.methods):
            for column, satellite in enumerate(self.satellites):
                yield (
                    row,
                    column,
                    method,
                    frame[(frame["method"] == method) & (frame["satellite"] == satellite)],
                )


def panels(
    satellites: Sequence[str], rows: int, row_height_in: float, **options: Any
) -> tuple[Figure, Any]:
    """A column for each satellite."""
    figure = Figure(figsize=(_WIDTH_IN, 0.7 + rows * row_height_in), layout="constrained")
    axes = figure.subplots(rows, len(satellites), squeeze=False, **options)
    for panel, satellite in zip(axes[0], satellites, strict=True):
        panel.set_title(satellite.upper())
    return figure, axes


def time_axes(panels: Sequence[Axes], label: str, span: Sequence[str] | None = None) -> None:
    for panel in panels:
        locator = dates.AutoDateLocator(minticks=3, maxticks=7)  # type: ignore[no-untyped-call]
        panel.xaxis.set_major_locator(locator)
        formats = ["%Y", "%b", "%d %b", "%H:%M", "%H:%M", "%S"]
        zero = ["", "%Y", "%d %b", "%d %b", "%H:%M", "%H:%M"]
        panel.xaxis.set_major_formatter(
            dates.ConciseDateFormatter(
                locator, formats=formats, zero_formats=zero, show_offset=False
            )  # type: ignore[no-untyped-call]
        )
        panel.set_xlabel(label)
        if span:
            panel.set_xlim(*dates.datestr2num(span))  # type: ignore[no-untyped-call]


def legend(figure: Figure, scale: float = 1.5) -> None:
    entries = {
        label: handle
        for panel in figure.axes
        for handle, label in zip(*panel.get_legend_handles_labels(), strict=True)
    }
    figure.legend(
        entries.values(), entries.keys(), loc="outside lower center", ncols=4, markerscale=scale
    )


def files_of(figure: Figure, *, simulated: bool) -> dict[str, bytes]:
    """PNG and PDF, without dates in them, so that equal tables give equal files."""
    if simulated:
        figure.suptitle("SIMULATED DATA", color="#B00020", fontweight="bold", fontsize=9)
    options: dict[str, dict[str, Any]] = {
        "png": {"metadata": {"Software": "kinorb"}, "pil_kwargs": {"compress_level": 3}},
        "pdf": {"metadata": {"Creator": "kinorb", "CreationDate": None}},
    }
    contents = {}
    with mpl.rc_context(STYLE):
        for suffix, more in options.items():
            buffer = io.BytesIO()
            figure.savefig(buffer, format=suffix, dpi=_DPI, **more)
            figure.set_layout_engine("none")  # the layout is found once
            contents[suffix] = buffer.getvalue()
    return contents
