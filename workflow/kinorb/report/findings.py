"""What a check finds for one satellite or method, and the helpers that word it."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from kinorb.formats.digits import Visible
from kinorb.report.frames import Row

FAILED, NOT_MADE, PASSED = STATUSES = ("failed", "not made", "passed")  # from worst to best
NO_ARC_SOLVED = "no arc was solved"


@dataclass(frozen=True)
class Finding:
    """The result of one check for one satellite, method or kind of file."""

    status: str
    figure: str  # what was measured, in words
    cause: str = ""  # the likely cause of a failure, or why the check was not made
    severity: float = 0.0  # ranks the findings of one check; the largest is shown
    subject: str = ""  # the satellite and method for which the check was not made


def judge(ratio_to_limit: float, figure: str, cause: str) -> Finding:
    """Return a failed finding with its cause if the ratio exceeds 1, and else a passed one.

    `figure` says in words what was measured. The ratio is also the finding's severity.
    """
    if ratio_to_limit > 1:
        return Finding(FAILED, figure, cause, ratio_to_limit)
    return Finding(PASSED, figure, "", ratio_to_limit)


def judge_rms(
    rms_m: float, limit_m: float, *, sample: str, subject: str, cause: str, unit: str = "cm"
) -> Finding:
    """Return the finding of an RMS against its limit, worded in `unit` ("cm" or "mm").

    `sample` says what the RMS was taken over, such as "99.3% of epochs". `subject` names whose RMS
    it is, such as a satellite and method. `cause` is the likely cause, which is kept only if the
    check fails.
    """
    scale = {"cm": 100, "mm": 1000}[unit]
    figure = (
        f"{Visible(scale * rms_m):.1f} {unit} RMS over {sample} "
        f"({subject}; limit {scale * limit_m:g} {unit})"
    )
    return judge(rms_m / limit_m, figure, cause)


def not_made_finding(month: Row, figure: str, reason: str) -> Finding:
    """Return the finding that a check could not be made for a row of the table `monthly`.

    If the row has no solved arc, that is given as the reason instead of `reason`. `figure` stands
    in place of the measured value, as "not computed" does.
    """
    if not month["arcs_solved"]:
        reason = NO_ARC_SOLVED
    return Finding(NOT_MADE, figure, reason, subject=subject_of(month))


def subject_of(row: Row) -> str:
    """Return a row's satellite and method in words, such as "GRACE-A, method paper"."""
    return f"{row['satellite'].upper()}, method {row['method']}"


def commonest_text(texts: Sequence[str]) -> str:
    """Return the most frequent text, followed by "(and N more)" if N others differ from it."""
    (text, _), *others = Counter(texts).most_common()
    if others:
        return f"{text} (and {len(others)} more)"
    return text
