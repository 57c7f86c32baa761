"""The overview of a campaign of several months: statistics pooled, and checks merged."""

import numpy as np
import pandas as pd

from kinorb.report.findings import PASSED, STATUSES
from kinorb.report.frames import Row, share

# Column, heading, scale and decimals. Beside an RMS stands the share of data that it covers.
POOLED_COLUMNS = (
    ("usable_share", "Usable (%)", 100, 1),
    ("fixed_share", "Fixed (%)", 100, 0),
    ("rms_3d_m", "3D RMS (cm)", 100, 1),
    ("slr_rms_m", "SLR RMS (cm)", 100, 2),
    ("slr_used_share", "SLR used (%)", 100, 0),
    ("kband_rms_m", "K-band RMS (cm)", 100, 2),
    ("kband_used_share", "K-band used (%)", 100, 1),
)
CHECK_POOLED_COLUMNS = (
    ("check_3d_m", "Kinematic minus this orbit (cm)", 100, 1),
    ("height_offset_m", "Height offset (cm)", 100, 1),
)


def pool_by_period(monthly: pd.DataFrame, period: pd.Series) -> pd.DataFrame:
    """Pool the rows of `monthly` over months and satellites into one for each period and method.

    `period` gives each row's period, such as its month or its year.
    """
    groups = monthly.groupby([period.rename("period"), "method"], sort=False)
    rows = [
        {"period": label, "method": method, **_pool_months(part)}
        for (label, method), part in groups
    ]
    return pd.DataFrame(rows).sort_values("period", kind="stable")


def _pool_months(months: pd.DataFrame) -> Row:
    """Pool rows of `monthly` into one, weighting each by its number of arcs or points."""

    def weighted_mean(name: str, weights: pd.Series, power: int = 1) -> float:
        """Return the weighted mean of a column's finite values, or their RMS if `power` is 2."""
        values = months[name].to_numpy()
        known_weights = weights.to_numpy() * np.isfinite(values)
        return float(
            share(np.nansum(known_weights * values**power), np.nansum(known_weights)) ** (1 / power)
        )

    solved = months["arcs_solved"]
    return {
        "arcs": months["arcs"].sum(),
        "arcs_solved": solved.sum(),
        "usable_share": weighted_mean("usable_share", months["arcs"]),
        "fixed_share": weighted_mean("fixed_share", solved * months["ambiguities"]),
        "rms_3d_m": weighted_mean("rms_3d_m", solved),
        "slr_rms_m": weighted_mean("slr_rms_m", months["slr_used"], 2),
        "slr_used_share": share(months["slr_used"].sum(), months["slr_points"].sum()),
        "kband_rms_m": weighted_mean("kband_rms_m", months["kband_used"], 2),
        "kband_used_share": weighted_mean("kband_used_share", months["arcs"]),
        **{
            name: weighted_mean(name, solved) for name, *_ in CHECK_POOLED_COLUMNS if name in months
        },
    }


def merge_monthly_checks(checks: pd.DataFrame) -> pd.DataFrame:
    """Merge the months' checks into one row for each check, with its worst status.

    The figure says in how many months that status occurs. Unless it is `passed`, the first of them
    is quoted, and the column `months` lists them all.
    """
    rows = []
    for name, months in checks.groupby("check", sort=False):
        status = min(months["status"], key=STATUSES.index)
        worst = months[months["status"] == status]
        first = worst.iloc[0]
        figure = f"in {len(worst)} of {len(months)} months"
        linked_months = []
        if status == PASSED:
            figure = f"passed {figure}"
        else:
            figure += f", first in {first['month']}: {first['figure']}"
            linked_months = list(worst["month"])
        rows.append([name, status, figure, first["cause"], linked_months])
    return pd.DataFrame(rows, columns=["check", "status", "figure", "cause", "months"])
