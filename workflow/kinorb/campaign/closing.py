"""The last lines of a run: the tables, the checks, and what to do next."""

import textwrap
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path

from kinorb import process
from kinorb.archives.shortfall import shortfall
from kinorb.campaign.checksums import require_needed_files
from kinorb.campaign.command_line import refresh_command, same_command
from kinorb.campaign.layout import Layout
from kinorb.campaign.set_aside import describe_move

_BULLET = textwrap.TextWrapper(100, "  - ", "    ", break_long_words=False, break_on_hyphens=False)


def print_closing_lines(
    layout: Layout,
    *,
    has_report: bool,
    failed_rules: Sequence[str],
    set_aside: Sequence[Path],
    in_other_folder: bool,
) -> None:
    """Print the summary, the missing files and the failed jobs, each with the next command.

    `failed_rules` has the rule's name for each job that failed.
    """
    lines = [(layout.results / "summary.txt").read_text(encoding="utf-8")] if has_report else []
    lines += _missing_files(
        layout, only_failures=bool(failed_rules), in_other_folder=in_other_folder
    )
    if set_aside:
        lines.append(describe_move(layout, set_aside, "Moved"))
    if has_report:
        lines.append(f"Report: {(layout.results / 'report.html').resolve()}")
    if failed_rules:
        counts = ", ".join(f"{name} ({count})" for name, count in Counter(failed_rules).items())
        lines.append(f"Failed jobs: {counts}. Their causes stand above. When they are mended, run:")
        lines.append(f"  {same_command()}")
    if lines:
        print(*lines, sep="\n", flush=True)


def fail_if_files_are_unreachable(layout: Layout) -> None:
    """End with the exit status 1, as the rule check_downloads does for the targets that have it."""
    if status := process.run_and_report(lambda: require_needed_files(layout)):
        process.exit_at_once(status)


def _missing_files(layout: Layout, *, only_failures: bool, in_other_folder: bool) -> Iterator[str]:
    """Yield the lines on missing files; with `only_failures`, on those that made the run fail."""
    gaps = shortfall(layout.downloads(), layout.network, twin_ranges=bool(layout.twins))
    if layout.config.simulate:  # the simulator writes no optional station files
        gaps = [gap for gap in gaps if gap.needed]
    if only_failures:
        gaps = [gap for gap in gaps if gap.fails]
    if not gaps:
        return
    yield "Missing files:"
    for gap in gaps:
        yield _BULLET.fill(gap.text)
    if only_failures:
        return
    if any(gap.refresh for gap in gaps):
        refresh = refresh_command(in_other_folder=in_other_folder)
        yield f"To ask the archives for them again:\n  {refresh} && {same_command()}"
    elif any(gap.needed for gap in gaps):
        yield f"To look for them again:\n  {same_command()}"
