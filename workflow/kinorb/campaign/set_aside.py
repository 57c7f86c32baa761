"""Move results that a campaign no longer makes to set-aside/, so that none passes for current."""

import re
import shutil
from collections.abc import Iterator, Sequence
from pathlib import Path

from kinorb.campaign.layout import Layout, days_of
from kinorb.settings import METHODS, REDUCED_DYNAMIC

_FILES_OF_A_PAGE = ("report.html", "summary.txt", "monthly.txt", "checks.txt", "figures")
_PERIOD = re.compile(r"\.?(\d{4}-\d\d(-\d\d(T\d\d)?)?)($|\.)")  # a month, a day or an arc


def find_leftovers(layout: Layout) -> list[Path]:
    """Return the results outside the span, and the maps and pages that no rule renews any more."""
    leftovers = list(_outside_the_span(layout))
    for owner in layout.solutions():
        if not layout.makes_map(*owner):
            leftovers.append(layout.results.joinpath(*owner, "antenna_map.atx"))
    if len(layout.months) == 1:
        month = layout.results.joinpath("months", *layout.months)
        leftovers += [month / name for name in _FILES_OF_A_PAGE]
    given = [path.resolve() for path in layout.given_maps.values()]
    return [path for path in leftovers if path.exists() and path.resolve() not in given]


def set_leftovers_aside(layout: Layout) -> None:
    """Move what `find_leftovers` finds into set-aside/, in place of what lies there already."""
    for path in find_leftovers(layout):
        target = layout.results / "set-aside" / path.relative_to(layout.results)
        target.parent.mkdir(parents=True, exist_ok=True)
        shutil.rmtree(target, ignore_errors=True)
        path.replace(target)


def describe_move(layout: Layout, leftovers: Sequence[Path], verb: str) -> str:
    """Tell the user of these results and where they go. `verb` is "Moved" or "To be moved"."""
    example = min(leftovers).relative_to(layout.results)
    more = f" and {len(leftovers) - 1} more" if leftovers[1:] else ""
    return (
        f"{verb} to {layout.results / 'set-aside'}, as no longer part of the campaign: "
        f"{example}{more}. If you widen the span again, move them back to have them count."
    )


def _outside_the_span(layout: Layout) -> Iterator[Path]:
    """Yield the folders and files of arcs, days and months that the campaign does not have."""
    current = {*layout.arcs, *layout.months, *days_of(*layout.span_ns)}
    within = ("[12]*T??", "daily/*", "antenna_maps/*")
    patterns = [f"{method}/*/{one}" for method in (*METHODS, REDUCED_DYNAMIC) for one in within]
    for pattern in (*patterns, "months/*"):
        for path in layout.results.glob(pattern):
            period = _PERIOD.match(path.name)
            if period and period[1] not in current:
                yield path
