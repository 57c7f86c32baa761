"""The last lines of a run: the tables, the checks, and what to do next."""

import shlex
import sys
import textwrap
from collections.abc import Iterator, Sequence
from pathlib import Path

from kinorb.archives.shortfall import REFRESH, shortfall
from kinorb.campaign.job import Ledger
from kinorb.campaign.jobs.solve import old_maps
from kinorb.campaign.layout import Layout

_MOST_NAMED = 4


class Closing:
    def __init__(self, layout: Layout, logs: Sequence[str], directory: Path | None) -> None:
        """`directory` is Snakemake's, if it was given one."""
        self.layout, self.logs, self.directory = layout, logs, directory
        gaps = shortfall(layout.downloads(), layout.network, twin_ranges=bool(layout.twins))
        # The simulator writes no optional station files, and nothing can be done about that.
        self.gaps = [gap for gap in gaps if gap.needed or not layout.config.simulate]

    @property
    def failure(self) -> str:
        count = sum(len(gap.downloads) for gap in self.gaps if gap.fails)
        return f"needed files that could not be fetched: {count}; see above" if count else ""

    def show(self, *, succeeded: bool, with_results: bool) -> None:
        results, with_results = self.layout.results, with_results and succeeded
        if with_results:
            print((results / "summary.txt").read_text(encoding="utf-8"))
        for line in [*self._lacking(), *(self._old_maps() if succeeded else ())]:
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
            yield f"To ask the archives for them again:\n  {self._refresh()} && {_same_command()}"
        elif any(gap.needed for gap in self.gaps):
            yield f"To look for them again:\n  {_same_command()}"

    def _refresh(self) -> str:
        words = []
        for group in _flag_groups():
            flag, equals, value = group[0].partition("=")
            values = [*[value] * bool(equals), *group[1:]]
            if flag in ("--config", "-C"):
                words += ["--config", *map(shlex.quote, values)]
            elif flag in ("--configfile", "--configfiles"):
                here = '"$OLDPWD"/' if self.directory else ""
                paths = [here * (not Path(one).is_absolute()) + shlex.quote(one) for one in values]
                words += ["--configfile", *paths]
        command = " ".join([REFRESH, *words])
        return f"(cd {shlex.quote(str(Path.cwd()))} && {command})" if self.directory else command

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


def _same_command() -> str:
    """This run's command, without what it forced."""
    groups = [one for one in _flag_groups() if one[0].partition("=")[0] not in ("--forcerun", "-R")]
    words = [w for one in groups for w in one if w not in ("--forceall", "-F", "--force", "-f")]
    return shlex.join(["snakemake", *words])
