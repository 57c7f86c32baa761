"""The checks of a month's orbits and their inputs that need no laser or K-band ranges.

In this module, `month` is a row of the table `monthly`, and `arcs` are the rows of `arcs`.
"""

from collections.abc import Iterator, Sequence
from math import isnan

import pandas as pd

from kinorb.formats.plurals import count_in_words
from kinorb.geodesy.earth_orientation import REMEDY
from kinorb.report.findings import (
    FAILED,
    NO_ARC_SOLVED,
    NOT_MADE,
    PASSED,
    Finding,
    commonest_text,
    judge,
    judge_rms,
    not_made_finding,
    subject_of,
)
from kinorb.report.frames import DIRECTIONS, Row
from kinorb.report.statistics import POOR_USABLE_SHARE
from kinorb.settings import REDUCED_DYNAMIC

# Reference orbits and their frames are good to 1 or 2 cm. `paper` has no antenna map, and a real
# antenna's pattern alone shifts an orbit by up to 4 cm.
MEAN_LIMITS_M = {"paper": 0.05, "refined": 0.03, REDUCED_DYNAMIC: 0.03}
RMS_3D_LIMIT_M = 0.15  # about twice the 7.7 cm of Peng and Wu (2011), by the simpler method
LC_LIMIT_M = 0.015  # twice the level of real phases down to the horizon
ATTITUDE_LIMIT_DEG = 5.0  # attitude control holds 1 to 3 degrees; 5 move GRACE's antenna by 4 cm
JUMP_LIMIT_SIGMAS = 3.0  # times the 3D formal errors of both arcs' ends, added in quadrature

_NO_REFERENCE = "there is no reference orbit"
_PRODUCT_CAUSES = (
    "orbits, clocks and ANTEX that do not belong together, GNSS clocks more than 30 s apart"
)
_SCATTER_CAUSE = (
    "the scatter of the differences, which is larger than their mean. Look at the other failed "
    "checks first"
)
_MEAN_CAUSES = {
    "radial": "the antenna's offset along Z, an ANTEX file other than the one that the products "
    "were made with, or a reference orbit that does not refer to the centre of mass",
    "along": "time tags that are off (0.01 ms gives 7.6 cm), or the antenna's offset along X",
    "cross": "the antenna's offset along Y, or the attitude",
}


def check_mean_differences(month: Row) -> Iterator[Finding]:
    """Check the mean difference from the reference orbit; yield a finding for each direction."""
    if isnan(month["mean_radial_m"]):
        yield not_made_finding(month, "not computed", _NO_REFERENCE)
        return
    limit_m = MEAN_LIMITS_M[month["method"]]
    scatter_m2 = month["rms_3d_m"] ** 2 - sum(month[f"mean_{name}_m"] ** 2 for name in DIRECTIONS)
    for name, direction in DIRECTIONS.items():
        mean_m = month[f"mean_{name}_m"]
        figure = (
            f"{100 * mean_m:+z.1f} cm {direction} ({subject_of(month)}; limit {100 * limit_m:g} cm)"
        )
        scatter_dominates = scatter_m2 > max(abs(mean_m), 2 * limit_m) ** 2
        cause = _SCATTER_CAUSE if scatter_dominates else _MEAN_CAUSES[name]
        yield judge(abs(mean_m) / limit_m, figure, cause)


def check_rms_difference(month: Row) -> Finding:
    """Check the 3D RMS of the differences from the reference orbit against its limit."""
    if isnan(month["rms_3d_m"]):
        return not_made_finding(month, "not computed", _NO_REFERENCE)
    return judge_rms(
        month["rms_3d_m"],
        RMS_3D_LIMIT_M,
        sample=f"{month['compared_share']:.1%} of epochs",
        subject=subject_of(month),
        cause=f"{_PRODUCT_CAUSES}, a wrong attitude, or errors of the reference orbit",
    )


def check_height_offset(month: Row, arcs: Sequence[Row]) -> Finding:
    """Check the height offset that the forces imply, in the arc that is worst for its limit.

    `month` is a row of `monthly`, and picks its satellite and method from the rows of `arcs`.
    """
    solved = [arc for arc in arcs if subject_of(arc) == subject_of(month) and arc["status"] == "ok"]
    if not solved:
        return not_made_finding(month, "not estimated", NO_ARC_SOLVED)
    judged = [arc for arc in solved if not isnan(arc["height_offset_limit_m"])]
    if not judged:
        reason = f"the installed table of Earth orientation does not reach these days. {REMEDY}"
        return not_made_finding(month, "skipped", reason)
    worst = max(judged, key=lambda arc: abs(arc["height_offset_m"]) / arc["height_offset_limit_m"])
    offset_m = worst["height_offset_m"]
    limit_m = worst["height_offset_limit_m"]
    return judge(
        abs(offset_m) / limit_m,
        f"{100 * month['height_offset_m']:+z.1f} cm on average, {100 * offset_m:+z.1f} cm in the "
        f"worst arc ({month['satellite'].upper()}; limit {100 * limit_m:.1f} cm)",
        "a radial offset that forces cannot explain: the antenna's offset along Z, GNSS orbits "
        "that refer to the antenna, or an ANTEX file other than the one that the products were "
        "made with",
    )


def check_against_forces(month: Row) -> Finding:
    """Check the 3D RMS of the kinematic minus the reduced-dynamic orbit against its limit."""
    if isnan(month["check_3d_m"]):
        return not_made_finding(month, "not computed", "no reduced-dynamic orbit could be fitted")
    return judge(
        month["check_3d_m"] / RMS_3D_LIMIT_M,
        f"{100 * month['check_3d_m']:.1f} cm 3D RMS ({month['satellite'].upper()}; limit "
        f"{100 * RMS_3D_LIMIT_M:g} cm), with {1000 * month['check_noise_m']:.1f} mm of noise from "
        "epoch to epoch",
        f"{_PRODUCT_CAUSES}, or a wrong attitude",
    )


def check_phase_residuals(month: Row) -> Finding:
    """Check the RMS of the ionosphere-free (LC) phase residuals against its limit."""
    if isnan(month["lc_rms_m"]):
        return not_made_finding(month, "not computed", "no phase observation was used")
    return judge_rms(
        month["lc_rms_m"],
        LC_LIMIT_M,
        sample=f"{month['phases_used_share']:.1%} of phases",
        subject=subject_of(month),
        cause=f"{_PRODUCT_CAUSES}, or a disturbed ionosphere",
        unit="mm",
    )


def check_attitude(arcs: Sequence[Row]) -> Iterator[Finding]:
    """Check that the quaternions were accepted and lie near the nominal attitude.

    One finding is yielded for each satellite.
    """
    for satellite in dict.fromkeys(arc["satellite"] for arc in arcs):
        name = satellite.upper()
        solutions = [arc for arc in arcs if arc["satellite"] == satellite]
        faults = [arc["attitude_fault"] for arc in solutions if arc["attitude_fault"]]
        angles_deg = [
            arc["attitude_misfit_deg"] for arc in solutions if not isnan(arc["attitude_misfit_deg"])
        ]
        if faults:
            figure = (
                f"the quaternions were refused in {len(faults)} of {len(solutions)} solutions "
                f"of {name}"
            )
            yield Finding(FAILED, figure, faults[0], len(faults))
        elif angles_deg:
            yield judge(
                max(angles_deg) / ATTITUDE_LIMIT_DEG,
                f"{max(angles_deg):.1f}° from the nominal attitude in the worst arc "
                f"({name}; limit {ATTITUDE_LIMIT_DEG:g}°)",
                "quaternions of the opposite sense, of another frame or of another satellite, or a "
                "turn of the satellite that is missing from its nominal attitude (`backwards`, "
                "`pitch_deg`)",
            )
        elif any(arc["status"] == "ok" for arc in solutions):
            reason = "there are no quaternions, so the nominal attitude was used"
            yield Finding(NOT_MADE, "not measured", reason, subject=name)
        else:
            yield Finding(NOT_MADE, "not measured", NO_ARC_SOLVED, subject=name)


def check_boundary_jumps(arcs: Sequence[Row]) -> Iterator[Finding]:
    """Check the orbit's jumps at arc boundaries against the formal errors there.

    One finding is yielded for each satellite and method.
    """
    for subject in dict.fromkeys(map(subject_of, arcs)):
        measured = [arc for arc in arcs if subject_of(arc) == subject and arc.get("joint_from")]
        if not measured:
            reason = "no arc boundary has enough usable epochs on both sides"
            yield Finding(NOT_MADE, "not measured", reason, subject=subject)
            continue
        rms_m = (sum(arc["joint_m"] ** 2 for arc in measured) / len(measured)) ** 0.5
        boundaries = count_in_words(len(measured), "boundary", "boundaries")
        worst = max(measured, key=lambda arc: arc["joint_m"] / arc["joint_sigma_m"])
        limit_m = JUMP_LIMIT_SIGMAS * worst["joint_sigma_m"]
        yield judge(
            worst["joint_m"] / limit_m,
            f"{100 * rms_m:.1f} cm RMS ({boundaries}); the worst is {100 * worst['joint_m']:.1f} "
            f"cm at {pd.Timestamp(worst['start_gps']):%Y-%m-%d %H:%M} "
            f"({subject}; limit {100 * limit_m:.0f} cm)",
            "GNSS products that jump at midnight, a cycle slip near the arc boundary, or a "
            "manoeuvre",
        )


def check_solver_warnings(warnings_by_solution: Sequence[Sequence[str]]) -> Finding:
    """Check that no solved arc gave a warning; a failure quotes the commonest warning."""
    if not warnings_by_solution:
        return Finding(NOT_MADE, "not counted", NO_ARC_SOLVED)
    solutions = count_in_words(len(warnings_by_solution), "solution", "solutions")
    warned = [warnings for warnings in warnings_by_solution if warnings]
    if warned:
        texts = [text for warnings in warned for text in warnings]
        return Finding(FAILED, f"given in {len(warned)} of {solutions}", commonest_text(texts))
    return Finding(PASSED, f"none in {solutions}")


def check_completeness(arcs: Sequence[Row], downloads: Sequence[Row]) -> Iterator[Finding]:
    """Check that no needed file is missing, every arc has an orbit, and enough epochs are usable.

    `downloads` are the rows of that table. Optional files, and those of the days next to the span,
    may be missing.
    """
    missing = [file for file in downloads if file["lacking"] or file["unreachable"]]
    needed = [file for file in missing if file["needed"]]
    if unreachable := [file["name"] for file in needed if file["unreachable"]]:
        figure = f"needed files could not be fetched: {commonest_text(unreachable)}"
        yield Finding(FAILED, figure, "a host does not answer; the next run asks it again", 2)
    if not_found := [file["name"] for file in needed if not file["unreachable"]]:
        figure = f"needed files were not found: {commonest_text(not_found)}"
        cause = "the archives do not have them; `kinorb refresh --lacking` asks again"
        yield Finding(FAILED, figure, cause, 2)
    if reasons := [arc["reason"] for arc in arcs if arc["status"] != "ok"]:
        figure = f"there is no orbit for {len(reasons)} of {len(arcs)} solutions"
        yield Finding(FAILED, figure, commonest_text(reasons), 1)
    yield from _check_usable_epochs([arc for arc in arcs if arc["status"] == "ok"], len(missing))


def _check_usable_epochs(solved: Sequence[Row], files_missing: int) -> Iterator[Finding]:
    """Check the share of usable epochs; yield a finding for each satellite and method.

    A finding that passes also mentions the missing files. It is shown only if all are optional.
    """
    for subject in dict.fromkeys(map(subject_of, solved)):
        arcs = [arc for arc in solved if subject_of(arc) == subject]
        expected = sum(arc["epochs_expected"] for arc in arcs)
        usable_share = sum(arc["epochs_usable"] for arc in arcs) / expected
        figure = (
            f"{usable_share:.1%} of epochs are usable ({subject}; minimum {POOR_USABLE_SHARE:.0%})"
        )
        if usable_share < POOR_USABLE_SHARE:
            cause = "gaps in the data or products; `epochs_left_out` in arcs.csv has the reasons"
            yield Finding(FAILED, figure, cause, 1 - usable_share)
            continue
        if files_missing:
            files = count_in_words(files_missing, "optional file is", "optional files are")
            figure += f"; {files} missing"
        yield Finding(PASSED, figure, severity=1 - usable_share)
