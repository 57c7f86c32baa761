"""The monthly tables and the checks as text for a terminal of 100 columns."""

import math
import textwrap
from collections.abc import Sequence

import pandas as pd

from kinorb.formats.digits import Visible
from kinorb.formats.parquet import Metadata
from kinorb.report.checks import check_label
from kinorb.report.findings import FAILED, STATUSES
from kinorb.report.frames import Row, records
from kinorb.report.monthly_table import NOT_AVAILABLE, MonthlyTable, mark_simulated
from kinorb.report.overview import POOLED_COLUMNS, pool_by_period

_WIDTH = 100
_MAX_MONTHS = 12  # a longer campaign gets a row for each year
_INDENT = " " * 12  # of all that follows a check's status


def format_monthly_tables(tables: Sequence[MonthlyTable]) -> str:
    """Return the tables in Markdown, with a blank line between them."""
    return "\n".join(
        _format_markdown([[table.title, *table.columns], *table.rows]) for table in tables
    )


def format_overview(monthly: pd.DataFrame, metadata: Metadata) -> str:
    """Return a text table with a row for each month and method, pooled over the satellites.

    Beyond twelve months, the rows are years.
    """
    months = monthly["month"]
    period = months if months.nunique() <= _MAX_MONTHS else months.str[:4]
    headings = [heading.split(" ", 1) for _, heading, _, _ in POOLED_COLUMNS]
    rows = [
        ["", "", "Arcs", *(first_word for first_word, _ in headings)],
        ["", "Method", "solved", *(rest for _, rest in headings)],
    ]
    for row in records(pool_by_period(monthly, period)):
        numbers = [
            NOT_AVAILABLE if math.isnan(row[name]) else f"{Visible(scale * row[name]):.{decimals}f}"
            for name, _, scale, decimals in POOLED_COLUMNS
        ]
        solved = f"{row['arcs_solved']} of {row['arcs']}"
        rows.append([row["period"], row["method"], solved, *numbers])
    satellites = ", ".join(monthly["satellite"].unique()).upper()
    title = mark_simulated(f"{satellites}, {months.min()} to {months.max()}", metadata)
    lines = ["  ".join(cells).rstrip() for cells in _align_columns(rows, text_columns=2)]
    return "\n".join([f"{title}: usable epochs, fixed ambiguities and accuracy", *lines]) + "\n"


def format_checks(checks: pd.DataFrame, metadata: Metadata) -> str:
    """Return the checks as text: a line that counts each status, and then each check in words."""
    counts = checks["status"].value_counts()
    tally = ", ".join(f"{counts.get(status, 0)} {status}" for status in STATUSES)
    lines = [f"{mark_simulated('Checks', metadata)}: {tally}"]
    for check in records(checks):
        lines += _format_check(check)
    return "\n".join(lines) + "\n"


def _format_check(check: Row) -> list[str]:
    """Return the lines of one check: its status, label and figure, and then its cause."""
    finding = f"{check_label(check['check'])}: {check['figure']}"
    if check["status"] == FAILED:
        return [
            *_wrap(finding, status=FAILED.upper()),
            *_wrap(f"likely cause: {check['cause']}", max_lines=4),
        ]
    if not check["cause"]:
        return _wrap(finding, status=check["status"])
    reason = f"reason: {check['cause']}"
    together = _wrap(f"{finding}; {reason}", status=check["status"])
    if len(together) == 1:
        return together
    return [*_wrap(finding, status=check["status"]), *_wrap(reason)]


def _wrap(text: str, *, status: str = "", max_lines: int = 3) -> list[str]:
    """Break a text into indented lines, with the status in the margin of the first.

    Unprintable characters become spaces: causes quote file names and servers' answers, which must
    not steer the terminal. A text of more than `max_lines` is cut short.
    """
    return textwrap.wrap(
        "".join(character if character.isprintable() else " " for character in text),
        _WIDTH,
        initial_indent=f"  {status}".ljust(len(_INDENT)),
        subsequent_indent=_INDENT,
        break_on_hyphens=False,
        max_lines=max_lines,
        placeholder=" [see the report]",
    )


def _align_columns(rows: Sequence[Sequence[str]], text_columns: int) -> list[list[str]]:
    """Pad each cell to its column's width: the first `text_columns` flush left, the rest right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        [
            cell.ljust(widths[column]) if column < text_columns else cell.rjust(widths[column])
            for column, cell in enumerate(row)
        ]
        for row in rows
    ]


def _format_markdown(rows: Sequence[Sequence[str]]) -> str:
    """Return the rows as a Markdown table, of which the first row is the heading."""
    head, *body = _align_columns(rows, text_columns=1)
    rule = "|" + "|".join("-" * (len(cell) + 2) for cell in head) + "|"
    lines = [f"| {' | '.join(cells)} |" for cells in (head, *body)]
    return "\n".join([lines[0], rule, *lines[1:]]) + "\n"
