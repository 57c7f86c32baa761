"""The checks of a month's orbits by satellite laser ranging (SLR) and K-band ranging.

The reference orbit is ranged in the same way, as a control: an error that it shares with our orbit
points to the ranges or their model. In this module, `month` is a row of the table `monthly`.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from math import isnan

from kinorb.report.findings import (
    FAILED,
    PASSED,
    Finding,
    judge,
    judge_rms,
    not_made_finding,
    subject_of,
)
from kinorb.report.frames import DIRECTIONS, Row
from kinorb.report.names import CONTROL
from kinorb.settings import Laser
from kinorb.validate.offsets import significant_offsets

SLR_LIMIT_M = 0.09  # about twice the 4.4 cm of Peng and Wu (2011), by the simpler method
SLR_REMOVED_LIMIT = 0.25  # the share of outliers; editing is meant for a few bad passes
KBAND_LIMIT_M = 0.10  # two independent orbits at the 3D limit, seen along one axis, give 0.12
COMMON_SHARE = 0.5  # an error counts as shared if the control shows this much of it

_LASER_MODEL = "the laser model, such as the reflector's offset or the station coordinates"
_NO_CONTROL = "without ranges to a reference orbit, this cannot be narrowed down"


def check_slr_offsets(
    month: Row, offsets: Sequence[Row], rules: Laser, why_no_slr: str
) -> Iterator[Finding]:
    """Check the orbit's mean offset as SLR sees it; yield a finding for each direction.

    `offsets` are the rows of `slr_offsets`. A direction fails if the offset is significant in our
    orbit or in the reference orbit. `why_no_slr` is the reason to give if no normal point was used.
    """
    by_method = {
        row["method"]: row
        for row in offsets
        if row["satellite"] == month["satellite"] and not isnan(row["radial_m"])
    }
    ours = by_method.get(month["method"])
    control = by_method.get(CONTROL)
    if ours is None:
        reason = "there are too few passes or stations" if month["slr_used"] else why_no_slr
        yield not_made_finding(month, "not estimated", reason)
        return
    significant = significant_offsets(ours, rules)
    if control:
        significant += significant_offsets(control, rules)
    for name, direction in DIRECTIONS.items():
        offset_m = ours[f"{name}_m"]
        control_m = control[f"{name}_m"] if control else None
        figure = (
            f"{100 * offset_m:+z.1f} ± {100 * ours[f'sigma_{name}_m']:.1f} cm {direction} "
            f"({subject_of(month)})"
        )
        if control_m is not None:
            figure += f", where the reference orbit has {100 * control_m:+z.1f} cm"
        if name in significant:
            yield Finding(FAILED, figure, _explain_offset(offset_m, control_m), abs(offset_m))
        else:
            yield Finding(PASSED, f"the largest is {figure}", severity=abs(offset_m))


def _explain_offset(ours_m: float, control_m: float | None) -> str:
    """Return the likely cause of an SLR offset, by whether the reference orbit shows it too.

    `control_m` is the reference orbit's offset, or None if it has no estimate.
    """
    orbit = "the orbit, such as the antenna's offset"
    if control_m is None:
        return f"{orbit}, or {_LASER_MODEL}; {_NO_CONTROL}"
    if abs(ours_m - control_m) <= (1 - COMMON_SHARE) * max(abs(ours_m), abs(control_m)):
        return f"{_LASER_MODEL}, because the reference orbit shows the offset too"
    if abs(ours_m) > abs(control_m):
        return f"{orbit}, because the reference orbit does not share the offset"
    return "the reference orbit, which alone has the offset; it may not refer to the centre of mass"


def check_slr_residuals(month: Row, why_no_slr: str) -> Finding:
    """Check the share of SLR outliers and then the RMS of the residuals against their limits.

    `month` is a row of `monthly`. Without points the check is not made, for the reason
    `why_no_slr`.
    """
    points = month["slr_used_before"]
    if not points:
        return not_made_finding(month, "not computed", why_no_slr)
    removed_share = month["slr_removed"] / points
    if removed_share > SLR_REMOVED_LIMIT:
        return judge(
            removed_share / SLR_REMOVED_LIMIT,
            f"{month['slr_removed']} of {points} points are outliers "
            f"({subject_of(month)}; limit {SLR_REMOVED_LIMIT:.0%})",
            "normal points of another satellite, wrong station files, or an orbit that is metres "
            "off",
        )
    cause = _explain_residuals(
        month["slr_rms_m"],
        month["slr_reference_rms_m"],
        ranging_cause=_LASER_MODEL,
        orbit_cause="the orbit",
    )
    sample = f"{month['slr_used']} of {month['slr_points']} points"
    return judge_rms(
        month["slr_rms_m"], SLR_LIMIT_M, sample=sample, subject=subject_of(month), cause=cause
    )


def check_kband_residuals(month: Row, why_no_kband: str) -> Finding:
    """Check the RMS of the K-band residuals, which belongs to both twins, against its limit.

    `month` is a row of `monthly`. Without used ranges the check is not made, for the reason
    `why_no_kband`.
    """
    subject = f"method {month['method']}"
    if not month["kband_used"]:
        return replace(not_made_finding(month, "not computed", why_no_kband), subject=subject)
    cause = _explain_residuals(
        month["kband_rms_m"],
        month["kband_reference_rms_m"],
        ranging_cause="the K-band ranges, such as unflagged jumps or wrong time tags",
        orbit_cause="the orbit of one twin, or a time offset between the twins",
    )
    sample = f"{month['kband_used_share']:.1%} of epochs"
    return judge_rms(
        month["kband_rms_m"], KBAND_LIMIT_M, sample=sample, subject=subject, cause=cause
    )


def _explain_residuals(
    ours_m: float, control_m: float, *, ranging_cause: str, orbit_cause: str
) -> str:
    """Return the likely cause of a large residual RMS, by how well the reference orbit fits.

    `control_m` is the reference orbit's RMS. If it is NaN, both causes are named.
    """
    if isnan(control_m):
        return f"{orbit_cause}, or {ranging_cause}; {_NO_CONTROL}"
    if control_m >= COMMON_SHARE * ours_m:
        return f"{ranging_cause}, because the reference orbit fits badly too"
    return f"{orbit_cause}, because the reference orbit fits far better"
