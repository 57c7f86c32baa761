"""The last lines of a run: the tables, the checks, and what to do next."""

import shlex
import sys
import textwrap
from collections.abc import Iterator, Sequence

from kinorb.archives.shortfall import REFRESH, shortfall
from kinorb.campaign.job import Ledger
from kinorb.campaign.jobs.solve import old_maps
from kinorb.campaign.layout import Layout

_CONFIG_FLAGS = ("--configfile", "--configfiles", "--config", "-C")
_FORCING_FLAGS = ("--forceall", "-F", "--force", "-f", "--forcerun", "-R")
_MOST_NAMED = 4


class Closing:
    def __init__(self, layout: Layout, logs: Sequence[str]) -> None:
        self.layout, self.logs = layout, logs
        gaps = shortfall(layout.downloads(), layout.network, twin_ranges=bool(layout.twins))
        # The simulator writes no optional station files, and nothing can be done about that.
        self.gaps = [gap for gap in gaps if gap.needed or not layout.config.simulate]

    @property
    def failure(self) -> str:
        count = sum(len(gap.downloads) for gap in self.gaps if gap.fails)
        return f"needed files that could not be fetched: {count}; see above" if count else ""

    def show(self, *, with_results: bool) -> None:
        results = self.layout.results
        if with_results:
            print((results / "summary.txt").read_text(encoding="utf-8"))
        for line in [*self._lacking(), *(self._old_maps() if with_results else ())]:
            print(line)
        for log in self.logs:
            print(f"Log: {log}")
        if with_results:
            print(f"Report: {(results / 'report.html').resolve()}")
        sys.stdout.flush()

    def _lacking(self) -> Iterator[str]:
        if not self.gaps:
            return
        yield "Lacking files:"
        for gap in self.gaps:
            yield _wrapped(gap.text, "  - ")
        if any(gap.refresh for gap in self.gaps):
            flags = [
                word for group in _flag_groups() if _flag(group) in _CONFIG_FLAGS for word in group
            ]
            flags = [{"-C": "--config", "--configfiles": "--configfile"}.get(w, w) for w in flags]
            yield "To ask the archives for them again:"
            yield f"  {' '.join([REFRESH, *map(shlex.quote, flags)])} && {_same_command()}"
        elif any(gap.needed for gap in self.gaps):
            yield f"To look for them again:\n  {_same_command()}"

    def _old_maps(self) -> Iterator[str]:
        layout, ledger = self.layout, Ledger()
        old = [
            f"{job.satellite} {month}"
            for month in layout.months
            for job in old_maps(layout, month, ledger)
        ]
        if old:
            more = f" and {len(old) - _MOST_NAMED} more" * (len(old) > _MOST_NAMED)
            yield f"Antenna maps older than their data: {', '.join(old[:_MOST_NAMED])}{more}."
            yield "To renew them, and with them the orbits of their months:"
            yield f"  {_same_command()} --forcerun new_antenna_map"


def _wrapped(text: str, first: str = "") -> str:
    return textwrap.fill(
        text,
        100,
        break_long_words=False,
        break_on_hyphens=False,
        initial_indent=first,
        subsequent_indent=" " * len(first),
    )


def _flag_groups() -> list[list[str]]:
    """This run's arguments: the targets, then each flag with its values."""
    groups: list[list[str]] = [[]]
    for word in sys.argv[1:]:
        if word.startswith("-"):
            groups.append([])
        groups[-1].append(word)
    return list(filter(None, groups))


def _flag(group: list[str]) -> str:
    return group[0].partition("=")[0]


def _same_command() -> str:
    """This run's command, without what it forced."""
    words = [w for group in _flag_groups() if _flag(group) not in _FORCING_FLAGS for w in group]
    return shlex.join(["snakemake", *words])
