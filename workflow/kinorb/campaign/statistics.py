"""From the rows of single arcs to those of months."""

import pandas as pd

from kinorb.formats.parquet import Metadata, Table
from kinorb.report.frames import COUNTS, RMS_COLUMNS, Row, number, share

POOR_USABLE_SHARE, POOR_RMS_RATIO = 0.9, 2.0


def with_poor_marked(arcs: pd.DataFrame) -> pd.DataFrame:
    """A solved arc is poor if it lacks many epochs, or is far worse than its kind."""
    solved = arcs["status"] == "ok"
    causes = {
        f"under {POOR_USABLE_SHARE:.0%} of epochs usable": arcs["usable_share"] < POOR_USABLE_SHARE
    }
    for column, name in (("lc_rms_m", "LC RMS"), ("rms_3d_m", "3D RMS")):
        typical = arcs.groupby(["method", "satellite"])[column].transform("median")
        causes[f"{name} over {POOR_RMS_RATIO:g} times the median"] = (
            arcs[column] > POOR_RMS_RATIO * typical
        )
    arcs = arcs.copy()
    for cause, rows in causes.items():
        arcs.loc[solved & rows, "reason"] = (arcs["reason"] + "; " + cause).str.removeprefix("; ")
        arcs["poor"] |= solved & rows
    return arcs


def monthly_row(arcs: pd.DataFrame, laser: Metadata) -> Row:
    """Means over the solved arcs, as in the paper. `laser` is the month's laser summary."""
    solved = arcs[arcs["status"] == "ok"]
    total = solved[[*COUNTS, "epochs_compared"]].sum()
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
        "compared_share": share(total["epochs_compared"], arcs["epochs_expected"].sum()),
        **{name: solved[name].mean() for name in ["ambiguities", "lc_rms_m", *RMS_COLUMNS]},
        **{f"slr_{name}": number(value) for name, value in laser.items()},
        "simulated": bool(arcs["simulated"].any()),
    }


def as_table(frame: pd.DataFrame, metadata: Metadata) -> Table:
    columns = {}
    for name, column in frame.items():
        values = column.to_numpy()
        kinds = {"O": "U", "M": "datetime64[ns]"}
        columns[str(name)] = values.astype(kinds.get(values.dtype.kind, values.dtype))
    return Table(columns, metadata)


def as_csv(frame: pd.DataFrame) -> bytes:
    """Text that a spreadsheet would run as a formula gets an apostrophe in front."""
    text = {
        name: column.str.replace(r"^(\s*[=+\-@]|[\t\r])", r"'\1", regex=True)
        for name, column in frame.items()
        if pd.api.types.is_string_dtype(column)
    }
    safe = frame.assign(**text)  # type: ignore[arg-type]
    return safe.to_csv(index=False, date_format="%Y-%m-%dT%H:%M:%S", lineterminator="\n").encode()
