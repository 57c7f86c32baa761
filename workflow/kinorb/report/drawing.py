"""The style, panels and file formats that all figures share.

Margins and the places of labels are fixed, since letting Matplotlib find them costs more than
drawing does.
"""

import io
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import matplotlib as mpl
import pandas as pd
from matplotlib import dates, ticker, transforms
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from kinorb.formats.parquet import Metadata
from kinorb.formats.records import Column
from kinorb.settings import KINEMATIC, REDUCED_DYNAMIC

# Okabe and Ito's colours, which colour-blind readers tell apart; the markers differ as well.
STYLES = {
    "paper": {"color": "#E69F00", "marker": "s"},
    "refined": {"color": "#0072B2", "marker": "o"},
    REDUCED_DYNAMIC: {"color": "#CC79A7", "marker": "D"},
    "orbit": {"color": "#009E73", "marker": "^"},  # one that kinorb did not solve
    "reference": {"color": "#555555", "marker": "x"},
}
STYLE: dict[Any, Any] = {
    "font.size": 8,
    "axes.titlesize": 9,
    "axes.titley": 1.0,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "figure.autolayout": False,
    "figure.constrained_layout.use": False,
    "grid.color": "#DDDDDD",
    "grid.linewidth": 0.5,
    "lines.linewidth": 0.8,
    "lines.markersize": 2.5,
    "legend.frameon": False,
    "text.parse_math": False,
    "xtick.bottom": False,  # the grid shows the ticks, and each tick mark takes time to draw
    "ytick.left": False,
    "xtick.major.size": 0,
    "ytick.major.size": 0,
}
MANY_POINTS = 1000  # more points than this are drawn as a raster image in the PDF
NO_REFERENCE = "no reference orbit was compared"
NOT_SOLVED = "no arc was solved"
KINEMATIC_MINUS_DYNAMIC = f"{KINEMATIC} minus {REDUCED_DYNAMIC}"
_WIDTH_IN = 7.2
_DPI = 200


class NothingToDrawError(Exception):
    """The signal that a figure has no data to draw; the message says why."""


@dataclass(frozen=True)
class FigureData:
    """The tables that figures are drawn from, and the campaign's metadata."""

    frames: dict[str, pd.DataFrame]
    metadata: Metadata

    @cached_property
    def satellites(self) -> list[str]:
        return list(self.frames["arcs"]["satellite"].unique())

    @cached_property
    def methods(self) -> list[str]:
        return list(self.frames["arcs"]["method"].unique())

    @property
    def kind(self) -> str:
        """The kind of orbit that the figures name, such as "kinematic".

        It is empty for an orbit that kinorb did not solve. Tables that do not state their kind are
        older, and all kinematic.
        """
        return self.metadata.get("kind", "" if self.methods == ["orbit"] else KINEMATIC)

    @property
    def is_self_checked(self) -> bool:
        """Whether the methods include reduced-dynamic, and no epoch has a reference orbit."""
        arcs = self.frames["arcs"]
        compared = "epochs_compared" not in arcs or arcs["epochs_compared"].any()
        return REDUCED_DYNAMIC in self.methods and not compared

    @property
    def span(self) -> list[str]:
        """The campaign's start and end as ISO times, as far as the metadata gives them."""
        return [self.metadata[key] for key in ("start", "end") if key in self.metadata]

    def require_frame(self, name: str, why_empty: str) -> pd.DataFrame:
        """Return the named table, or raise NothingToDrawError(`why_empty`) if it has no rows."""
        if name not in self.frames or self.frames[name].empty:
            raise NothingToDrawError(why_empty)
        return self.frames[name]

    def rows_by_series(self, frame: pd.DataFrame) -> Iterator[tuple[int, int, str, pd.DataFrame]]:
        """Split a table by method and satellite, also yielding the parts that are empty.

        Each item is the method's index, the satellite's index, the method's name, and the rows.
        """
        for row, method in enumerate(self.methods):
            for column, satellite in enumerate(self.satellites):
                is_of_series = (frame["method"] == method) & (frame["satellite"] == satellite)
                yield row, column, method, frame[is_of_series]


@dataclass(frozen=True)
class Margins:
    """The space around and between a figure's panels, in inches.

    The default at the bottom has room for a legend.
    """

    left: float = 0.72
    right: float = 0.25
    bottom: float = 0.7
    top: float = 0.28
    across: float = 0.45  # between columns of panels
    down: float = 0.14  # between rows of panels
    label: float = 0.28  # from the panel down to the label of its x axis


NO_LEGEND = Margins(bottom=0.48)


def create_panels(
    data: FigureData,
    rows: int,
    height_in: float,
    margins: Margins | None = None,
    titles: Sequence[str] = (),
    **options: Any,
) -> tuple[Figure, Column]:
    """Create a figure with a grid of empty panels, and return it with the 2D array of panels.

    Each panel is `height_in` inches high. There is a column for each title, or without titles for
    each satellite. The figure names its kind of orbit, and says if the data is simulated. `options`
    go to Matplotlib's `subplots`.
    """
    margins = margins or Margins()
    titles = titles or data.satellites
    top_in = margins.top
    if data.metadata["simulated"]:
        top_in += 0.22  # room for the banner
    figure_height_in = top_in + rows * (height_in + margins.down) - margins.down + margins.bottom
    width_in = (_WIDTH_IN - margins.left - margins.right + margins.across) / len(
        titles
    ) - margins.across
    figure = Figure(figsize=(_WIDTH_IN, figure_height_in), dpi=_DPI)
    grid = {
        "left": margins.left / _WIDTH_IN,
        "right": 1 - margins.right / _WIDTH_IN,
        "bottom": margins.bottom / figure_height_in,
        "top": 1 - top_in / figure_height_in,
        "wspace": margins.across / width_in,
        "hspace": margins.down / height_in,
    }
    axes = figure.subplots(rows, len(titles), squeeze=False, gridspec_kw=grid, **options)
    for panel, title in zip(axes[0], titles, strict=True):
        panel.set_title(title.upper())
    for panel in axes.flat:
        panel.yaxis.set_major_locator(ticker.MaxNLocator(5, steps=[1, 2, 5, 10]))
        at_the_edge = transforms.blended_transform_factory(figure.transFigure, panel.transAxes)
        panel.yaxis.set_label_coords(0.2 / _WIDTH_IN, 0.5, at_the_edge)
        panel.xaxis.set_label_coords(0.5, -margins.label / height_in)
    if data.kind:
        corner = 0.05 / _WIDTH_IN, 1 - 0.03 / figure_height_in
        figure.text(*corner, data.kind.capitalize(), va="top", fontsize=6, color="#555555")
    if data.metadata["simulated"]:
        style = {"color": "#B00020", "fontweight": "bold", "fontsize": 9}
        figure.suptitle("SIMULATED DATA", y=1 - 0.06 / figure_height_in, **style)
    return figure, axes


def format_time_axes(panels: Sequence[Axes], label: str, span: Sequence[str] | None = None) -> None:
    """Give the panels' x axes date ticks and a label, over `span` or else over their data.

    Call it once the panels hold their data, since the ticks are fixed here.
    """
    locator = dates.AutoDateLocator(minticks=3, maxticks=7)  # type: ignore[no-untyped-call]
    formatter = dates.ConciseDateFormatter(  # type: ignore[no-untyped-call]
        locator,
        formats=["%Y", "%b", "%d %b", "%H:%M", "%H:%M", "%S"],
        zero_formats=["", "%Y", "%d %b", "%d %b", "%H:%M", "%H:%M"],
    )
    for panel in panels:
        low, high = dates.datestr2num(span) if span else panel.get_xlim()  # type: ignore[no-untyped-call]
        ticks = locator.tick_values(*dates.num2date([low, high]))  # type: ignore[no-untyped-call]
        panel.set_xticks(ticks, formatter.format_ticks(ticks))  # type: ignore[no-untyped-call]
        panel.set(xlabel=label, xlim=(low, high))


def year_span(times: pd.Series) -> str:
    """Return the first and last year of the times, as in "2007-2016", or "2008" for one year."""
    return "-".join(dict.fromkeys(str(time.year) for time in (times.min(), times.max())))


def add_note(panel: Axes, text: str) -> None:
    """Write a small text into the top left corner of a panel."""
    backing = {"facecolor": "white", "edgecolor": "none", "alpha": 0.8, "pad": 1}
    panel.text(0.02, 0.97, text, transform=panel.transAxes, va="top", bbox=backing, fontsize=7)


def add_legend(figure: Figure, marker_scale: float = 1.5) -> None:
    """Add one legend below the figure, which has each label of its panels once."""
    entries = {
        label: handle
        for panel in figure.axes
        for handle, label in zip(*panel.get_legend_handles_labels(), strict=True)
    }
    figure.legend(
        entries.values(),
        entries.keys(),
        loc="outside lower center",
        ncols=4,
        markerscale=marker_scale,
    )


def render_figure(figure: Figure) -> dict[str, bytes]:
    """Return the figure as the contents of a PNG and a PDF file, under "png" and "pdf".

    The files hold no dates, so that equal tables give equal files.
    """
    png, pdf = io.BytesIO(), io.BytesIO()
    with mpl.rc_context(STYLE):
        figure.savefig(
            png, dpi=_DPI, format="png", metadata={"Software": "kinorb"},
            pil_kwargs={"compress_level": 3},
        )  # fmt: skip
        figure.savefig(
            pdf, dpi=_DPI, format="pdf", metadata={"Creator": "kinorb", "CreationDate": None}
        )
    return {"png": png.getvalue(), "pdf": pdf.getvalue()}
