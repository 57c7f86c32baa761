"""A campaign's tables, from those of its months."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from kinorb.formats.parquet import Metadata, Table
from kinorb.report.frames import merged_cells
from kinorb.report.statistics import with_poor_marked
from kinorb.report.tables import (
    PAPERS_ARC,
    as_table,
    described,
    distinct_inputs,
    joined,
    read,
    require_alike,
)

MAX_KBAND_ROWS = 1_000_000  # a quarter of a GB in memory; ten years have thirty times as many
_SERIES = ["method", "satellite"]
_APPENDED = (
    *("checks", "slr_residuals", "slr_stations", "slr_offsets"),
    *("summary/dropped", "summary/antenna_maps"),
)


def gather_months(folders: Sequence[Path]) -> dict[str, Table]:
    """The folders are in order of time."""
    about = _about([(folder, read(folder, "monthly", []).metadata) for folder in folders])
    arcs = with_poor_marked(_by_series(_frame(folders, "arcs")))
    monthly = _by_series(_frame(folders, "monthly"))
    folder_of = dict(zip(sorted(set(monthly["month"])), folders, strict=True))
    poor = arcs.groupby([*_SERIES, arcs["start_gps"].dt.strftime("%Y-%m")], sort=False)["poor"]
    tables = {
        "arcs": as_table(arcs),
        "monthly": as_table(monthly.assign(arcs_poor=poor.sum().to_numpy())),
        "kband_residuals": _kband_residuals(folders),
        "summary/downloads": as_table(_downloads(_frame(folders, "summary/downloads"))),
    }
    for name in ("summary/sky", "summary/world"):
        tables[name] = as_table(merged_cells(_frame(folders, name)))
    for name in ("summary/example_residuals", "summary/example_differences"):
        tables[name] = _examples(arcs, folder_of, name)
    tables |= {name: joined(read(folder, name) for folder in folders) for name in _APPENDED}
    return described(tables, about)


def _frame(folders: Sequence[Path], name: str) -> pd.DataFrame:
    return pd.DataFrame(joined(read(folder, name) for folder in folders).columns)


def _by_series(frame: pd.DataFrame) -> pd.DataFrame:
    """All rows of a method and satellite together, and in order of time."""
    order = np.argsort(frame.groupby(_SERIES, sort=False).ngroup().to_numpy(), kind="stable")
    return frame.take(order).reset_index(drop=True)


def _about(months: Sequence[tuple[Path, Metadata]]) -> Metadata:
    each = [about for _, about in months]
    settings = {name: values for one in each for name, values in one["settings"].items()}
    require_alike("the months", [(folder, {"series": one["series"]}) for folder, one in months])
    for name in settings:
        require_alike(
            name, [(at, one["settings"][name]) for at, one in months if name in one["settings"]]
        )
    frames = {frame for one in each for frame in one["frame"].split(", ") if frame}
    return {
        **{name: each[0][name] for name in ("campaign", "start", "series")},
        "end": each[-1]["end"],
        "frame": ", ".join(sorted(frames)),
        "simulated": any(one["simulated"] for one in each),
        "settings": settings,
        "kband_twins": max((one["kband_twins"] for one in each), key=len),
        **{
            name: list(dict.fromkeys(note for one in each for note in one[name]))
            for name in ("slr_notes", "kband_notes")
        },
        "inputs": distinct_inputs(file for one in each for file in one["inputs"]),
    }


def _downloads(rows: pd.DataFrame) -> pd.DataFrame:
    """Each file once: one month's margin day is needed by the next."""
    needed = rows.groupby("file")["needed"].transform("max")
    return rows.assign(needed=needed).drop_duplicates("file", keep="last")


def _examples(arcs: pd.DataFrame, folder_of: dict[str, Path], name: str) -> Table:
    """Of each method and satellite the paper's arc, or else the first that is solved."""
    ranked = arcs.assign(
        unsolved=arcs["status"] != "ok", other=arcs["start_gps"] != pd.Timestamp(PAPERS_ARC)
    )
    parts = []
    for (method, satellite), rows in ranked.groupby(_SERIES, sort=False):
        start = rows.sort_values(["unsolved", "other", "start_gps"])["start_gps"].iloc[0]
        table = read(folder_of[f"{start:%Y-%m}"], name)
        own = (table["method"] == method) & (table["satellite"] == satellite)
        parts.append(Table({name: column[own] for name, column in table.columns.items()}))
    return joined(parts)


def _kband_residuals(folders: Sequence[Path]) -> Table:
    """Too many rows stay in the months' tables alone, and the metadata says so."""
    parts = []
    for folder in folders:
        parts.append(read(folder, "kband_residuals"))
        if len(folders) > 1 and sum(map(len, parts)) > MAX_KBAND_ROWS:
            reason = "the rows are too many for one table: see months/*/kband_residuals.parquet"
            return Table({n: c[:0].copy() for n, c in parts[0].columns.items()}, {"reason": reason})
    return joined(parts)
