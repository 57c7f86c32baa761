"""The table `checks`, in which a month judges its own results.

Each check gives a finding for every satellite and method, and the table shows the worst. The
checks themselves are in orbit_checks.py and ranging_checks.py.
"""

from collections.abc import Mapping, Sequence

import pandas as pd

from kinorb.formats.parquet import Metadata, Table
from kinorb.report import orbit_checks, ranging_checks
from kinorb.report.findings import NOT_MADE, PASSED, STATUSES, Finding, commonest_text
from kinorb.report.frames import Row
from kinorb.settings import REDUCED_DYNAMIC, Laser

# What a reader is shown in place of a value of the column `check`. Others are shown as stored.
_LABELS = {
    "laser offsets": "orbit offset seen by SLR",
    "mean differences": "mean difference from reference",
    "RMS differences": "3D difference from reference",
    "height offset": "height offset implied by forces",
    "against forces": "kinematic minus reduced-dynamic",
    "laser residuals": "SLR residuals",
    "joints": "jumps at arc boundaries",
    "lacking data": "data completeness",
}


def check_label(check: str) -> str:
    """Return the words that a reader is shown for a stored value of the column `check`."""
    return _LABELS.get(check, check)


def run_checks(
    tables: Mapping[str, Table],
    metadata: Metadata,
    laser_rules: Laser,
    warnings: Sequence[Sequence[str]],
) -> pd.DataFrame:
    """Run all checks on one month's tables, and return a row for each check.

    The columns are `check`, `status`, `figure` and `cause`. `warnings` holds the solver's warnings
    for each solved arc. `laser_rules` decide when an offset that SLR sees is significant.
    """
    arcs = _table_rows(tables["arcs"])
    monthly = _table_rows(tables["monthly"])
    offsets = _table_rows(tables["slr_offsets"])
    downloads = _table_rows(tables["summary/downloads"])

    slr_notes = [note for note in metadata["slr_notes"] if not note.startswith("not applied")]
    why_no_slr = "no normal point can be used"
    if slr_notes and not offsets:
        why_no_slr = commonest_text(slr_notes)
    why_no_kband = commonest_text(
        metadata["kband_notes"] or ["the campaign has no twins with K-band ranges"]
    )

    findings: dict[str, list[Finding]] = {
        "laser offsets": [
            finding
            for row in monthly
            for finding in ranging_checks.check_slr_offsets(row, offsets, laser_rules, why_no_slr)
        ],
        "mean differences": [
            finding for row in monthly for finding in orbit_checks.check_mean_differences(row)
        ],
        "RMS differences": [orbit_checks.check_rms_difference(row) for row in monthly],
    }
    if dynamic := [row for row in monthly if row["method"] == REDUCED_DYNAMIC]:
        # These two need no reference orbit.
        findings["height offset"] = [orbit_checks.check_height_offset(row, arcs) for row in dynamic]
        findings["against forces"] = [orbit_checks.check_against_forces(row) for row in dynamic]
    findings |= {
        "attitude": list(orbit_checks.check_attitude(arcs)),
        "phase residuals": [orbit_checks.check_phase_residuals(row) for row in monthly],
        "laser residuals": [ranging_checks.check_slr_residuals(row, why_no_slr) for row in monthly],
        "K-band residuals": [
            ranging_checks.check_kband_residuals(row, why_no_kband) for row in monthly
        ],
        "joints": list(orbit_checks.check_boundary_jumps(arcs)),
        "solver warnings": [orbit_checks.check_solver_warnings(warnings)],
        "lacking data": list(orbit_checks.check_completeness(arcs, downloads)),
    }
    return pd.DataFrame(
        [{"check": name, **_merge_findings(found)} for name, found in findings.items()]
    )


def _merge_findings(findings: Sequence[Finding]) -> Row:
    """Merge the findings of one check into a single `status`, `figure` and `cause`.

    The status is the worst one, so a check that was not made for some satellite or method does
    not pass. Among the findings of that status, the most severe one of each cause is quoted.
    """
    status = min((finding.status for finding in findings), key=STATUSES.index)
    ranked = sorted(findings, key=lambda finding: -finding.severity)
    worst = [finding for finding in ranked if finding.status == status]
    passed = [finding for finding in ranked if finding.status == PASSED]

    figure_by_cause: dict[str, str] = {}
    for finding in worst:
        figure_by_cause.setdefault(finding.cause, finding.figure)
    figure = "; ".join(dict.fromkeys(figure_by_cause.values()))
    if status == NOT_MADE and passed:
        subjects = commonest_text([finding.subject for finding in worst])
        figure += f" for {subjects}; the rest passes: {passed[0].figure}"
    cause = "; also ".join(filter(None, figure_by_cause))
    return {"status": status, "figure": figure, "cause": cause}


def _table_rows(table: Table) -> list[Row]:
    """Return each row of a table as a dictionary of plain Python values."""
    columns = (column.tolist() for column in table.columns.values())
    return [dict(zip(table.columns, row, strict=True)) for row in zip(*columns, strict=True)]
