"""Statistics over arcs: which arcs are poor, and a month's row of the table `monthly`."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from kinorb.formats.parquet import Metadata
from kinorb.report.frames import (
    CHECK_COLUMNS,
    COUNTS,
    RATIO_COLUMNS,
    RMS_COLUMNS,
    Row,
    nan_if_none,
    share,
)

POOR_USABLE_SHARE = 0.9
POOR_RMS_RATIO = 2.0  # of an arc's RMS to the median of its method and satellite
MEAN_COLUMNS = ["mean_radial_m", "mean_along_m", "mean_cross_m"]


def mark_poor_arcs(arcs: pd.DataFrame) -> pd.DataFrame:
    """Return the arcs with the column `poor` set, and the cause appended to `reason`.

    A solved arc is poor if too few of its epochs are usable, or if its LC or 3D RMS is far above
    the median of the given arcs of its method and satellite. Earlier marks are replaced.
    """
    solved = arcs["status"] == "ok"
    causes = {
        f"under {POOR_USABLE_SHARE:.0%} of epochs usable": arcs["usable_share"] < POOR_USABLE_SHARE
    }
    for column, name in (("lc_rms_m", "LC RMS"), ("rms_3d_m", "3D RMS")):
        median_m = arcs.groupby(["method", "satellite"])[column].transform("median")
        causes[f"{name} over {POOR_RMS_RATIO:g} times the median"] = (
            arcs[column] > POOR_RMS_RATIO * median_m
        )
    earlier_marks = f"(^|; )({'|'.join(causes)})"
    arcs = arcs.assign(poor=False, reason=arcs["reason"].str.replace(earlier_marks, "", regex=True))
    for cause, rows in causes.items():
        arcs.loc[solved & rows, "reason"] = (arcs["reason"] + "; " + cause).str.removeprefix("; ")
        arcs["poor"] |= solved & rows
    return arcs


def monthly_row(arcs: pd.DataFrame, laser: Metadata) -> Row:
    """Return the row of the table `monthly` for the arcs of one method, satellite and month.

    RMS values are means over the solved arcs, as in Peng and Wu (2011). `laser` is the summary of
    the month's SLR residuals.
    """
    solved = arcs[arcs["status"] == "ok"]
    total = solved[[*COUNTS, "epochs_compared", "ambiguities_fixed"]].sum()
    compared = total["epochs_compared"]
    return {
        "arcs": len(arcs),
        "arcs_solved": len(solved),
        "arcs_poor": int(arcs["poor"].sum()),
        "dropped_share": 1 - share(total["observations_kept"], total["observations"]),
        "epochs_expected": int(arcs["epochs_expected"].max()),
        "epochs_mean": solved["epochs_usable"].mean(),
        "epochs_min": float(solved["epochs_usable"].min()),
        "epochs_max": float(solved["epochs_usable"].max()),
        "usable_share": share(total["epochs_usable"], arcs["epochs_expected"].sum()),
        "phases_used_share": share(total["phases_used"], total["phases"]),
        "compared_share": share(compared, arcs["epochs_expected"].sum()),
        **{name: solved[name].mean() for name in ["ambiguities", "lc_rms_m", *RMS_COLUMNS]},
        **{f"slr_{name}": nan_if_none(value) for name, value in laser.items()},
        "simulated": bool(arcs["simulated"].any()),
        "fixed_share": share(total["ambiguities_fixed"], total["ambiguities"]),
        **{
            name: share((solved[name] * solved["epochs_compared"]).sum(), compared)
            for name in MEAN_COLUMNS
        },
        **{name: solved[name].mean() for name in RATIO_COLUMNS},
        "joints": int(arcs["joint_m"].count()),
        "joint_rms_m": (arcs["joint_m"] ** 2).mean() ** 0.5,
        "kind": arcs["kind"].iloc[0],
        **{name: int(solved[name].sum()) for name in ("epochs_bridged", "manoeuvres")},
        **{name: solved[name].mean() for name in CHECK_COLUMNS},
    }


def slr_columns(summary: Metadata, prefix: str) -> Row:
    """Return the counts, mean and RMS of an SLR summary, as columns named with `prefix`."""
    names = ("points", "used", "mean_m", "rms_m")
    return {f"{prefix}_{name}": nan_if_none(summary[name]) for name in names}


def kband_columns(summaries: Sequence[Metadata], prefix: str) -> Row:
    """Pool the K-band summaries of some arcs into columns named with `prefix`.

    The RMS values are over all points, and the share used is the mean over the arcs. Without
    summaries, the count is 0 and the rest is NaN.
    """

    def total(name: str) -> int:
        """Return the sum of the named count over all summaries."""
        return sum(summary[name] for summary in summaries)

    def pooled_rms_m(rms: str, count: str) -> float:
        """Return the RMS over all points, from each summary's named RMS and count."""
        squares_m2 = sum(
            summary[count] * summary[rms] ** 2 for summary in summaries if summary[count]
        )
        return float(np.sqrt(share(squares_m2, total(count))))

    shares = [
        summary["used"] / max(summary["epochs"], 1) for summary in summaries
    ]  # 0 without ranges
    return {
        f"{prefix}_rms_m": pooled_rms_m("rms_m", "used"),
        f"{prefix}_used": total("used"),
        f"{prefix}_used_share": share(sum(shares), len(shares)),
        f"{prefix}_rms_before_m": pooled_rms_m("rms_before_m", "used_before"),
    }
