"""Gathering the tables of a campaign's months into the tables of the whole campaign."""

from collections.abc import Sequence
from io import BytesIO
from itertools import accumulate, chain
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from kinorb.errors import KinorbError
from kinorb.formats.parquet import Metadata, Table, write_parquet
from kinorb.pipeline.files import publish
from kinorb.report.frames import merge_cells
from kinorb.report.names import TABLE_NAMES
from kinorb.report.statistics import mark_poor_arcs
from kinorb.report.tables import (
    PAPERS_ARC,
    add_metadata,
    as_table,
    concatenate_tables,
    distinct_inputs,
    read_result,
    require_same_settings,
    table_files,
)

MAX_KBAND_ROWS = 1_000_000  # a quarter of a GB in memory; ten years have thirty times as many
_SERIES = ["method", "satellite"]


def gather_arcs(folders: Sequence[Path]) -> pd.DataFrame:
    """Return the campaign's table `arcs`, from its months' folders in order of time.

    Poor arcs are marked anew, against the whole campaign's medians. Nothing is written.
    """
    return mark_poor_arcs(_sort_by_series(_read_all_months(folders, "arcs")))


def gather_into(folders: Sequence[Path], out: Path, **metadata: object) -> None:
    """Gather the tables in the months' folders, and write the campaign's tables into `out`.

    Either all tables are written or none. Of the long tables, only a month at a time is in memory.
    """
    months = [(folder, read_result(folder, "monthly", []).metadata) for folder in folders]
    shared = _merge_metadata(months) | metadata
    tables = {name: add_metadata(table, shared) for name, table in _merge_tables(folders).items()}
    appended = [name for name in TABLE_NAMES if name not in tables]
    try:
        out.mkdir(parents=True, exist_ok=True)
        with TemporaryDirectory(".tmp", ".tables.", out) as temporary:
            drafts = {name: Path(temporary, Path(name).name) for name in appended}
            for name, draft in drafts.items():
                _concatenate_to_file(folders, name, shared, draft)
            publish(table_files(tables, out))
            for name, draft in drafts.items():
                draft.replace(out / f"{name}.parquet")
    except OSError as error:
        raise KinorbError(f"{out}: the tables cannot be written: {error}") from None


def _merge_tables(folders: Sequence[Path]) -> dict[str, Table]:
    """Return, by name, those campaign tables that are not simply the months' rows in sequence."""
    arcs = gather_arcs(folders)
    monthly = _sort_by_series(_read_all_months(folders, "monthly"))
    folder_by_month = dict(zip(sorted(set(monthly["month"])), folders, strict=True))
    poor = arcs.groupby([*_SERIES, arcs["start_gps"].dt.strftime("%Y-%m")], sort=False)["poor"]
    tables = {
        "arcs": as_table(arcs),
        "monthly": as_table(monthly.assign(arcs_poor=poor.sum().to_numpy())),
        "summary/downloads": as_table(
            _merge_downloads(_read_all_months(folders, "summary/downloads"))
        ),
    }
    for name in ("summary/sky", "summary/world"):
        tables[name] = as_table(merge_cells(_read_all_months(folders, name)))
    for name in ("summary/example_residuals", "summary/example_differences"):
        tables[name] = _read_example_arcs(arcs, folder_by_month, name)
    return tables | _kband_placeholder(folders)


def _concatenate_to_file(
    folders: Sequence[Path], name: str, metadata: Metadata, path: Path
) -> None:
    """Write the rows of every month's table `name` into one Parquet file, a month at a time.

    The first month that has rows gives the columns.
    """
    tables = ((folder, read_result(folder, name)) for folder in folders)
    months = ((folder, table) for folder, table in tables if len(table))
    source, first = next(months, None) or (folders[0], read_result(folders[0], name))
    schema = pq.read_schema(
        BytesIO(write_parquet(add_metadata(_copy_without_rows(first), metadata)))
    )
    repetitive = [column.name for column in schema if not pa.types.is_floating(column.type)]
    with pq.ParquetWriter(
        path, schema, use_dictionary=repetitive, write_page_checksum=True
    ) as writer:
        for folder, table in chain([(source, first)], months):
            if missing := [column for column in schema.names if column not in table.columns]:
                raise KinorbError(
                    f"{folder / name}.parquet is missing columns that {source} has: "
                    f"{', '.join(missing)}. Delete it, and run the campaign again"
                )
            writer.write_table(pa.table(table.columns, schema))


def _copy_without_rows(table: Table, **metadata: str) -> Table:
    """Return a table with the same columns, no rows, and only the given metadata."""
    return Table({name: column[:0].copy() for name, column in table.columns.items()}, metadata)


def _read_all_months(folders: Sequence[Path], name: str) -> pd.DataFrame:
    """Read the table `name` from every folder, and return all rows as one data frame."""
    return pd.DataFrame(concatenate_tables(read_result(folder, name) for folder in folders).columns)


def _sort_by_series(frame: pd.DataFrame) -> pd.DataFrame:
    """Bring the rows of each method and satellite together, keeping their order in time."""
    order = np.argsort(frame.groupby(_SERIES, sort=False).ngroup().to_numpy(), kind="stable")
    return frame.take(order).reset_index(drop=True)


def _merge_metadata(months: Sequence[tuple[Path, Metadata]]) -> Metadata:
    """Merge the months' metadata into the campaign's.

    Raises KinorbError if the months differ in their product series or their settings.
    """
    all_metadata = [metadata for _, metadata in months]
    settings = {
        name: values for month in all_metadata for name, values in month["settings"].items()
    }
    require_same_settings(
        "the months", [(folder, {"series": month["series"]}) for folder, month in months]
    )
    for name in settings:
        require_same_settings(
            name,
            [
                (folder, month["settings"][name])
                for folder, month in months
                if name in month["settings"]
            ],
        )
    frames = {frame for month in all_metadata for frame in month["frame"].split(", ") if frame}
    editions = {
        edition
        for month in all_metadata
        for edition in month.get("earth_orientation", "").split("; ")
    }
    return {
        **{name: all_metadata[0][name] for name in ("campaign", "start", "series")},
        "end": all_metadata[-1]["end"],
        "frame": ", ".join(sorted(frames)),
        "earth_orientation": "; ".join(sorted(editions - {""})),
        "simulated": any(month["simulated"] for month in all_metadata),
        "settings": settings,
        "kband_twins": max((month["kband_twins"] for month in all_metadata), key=len),
        **{
            name: list(dict.fromkeys(note for month in all_metadata for note in month[name]))
            for name in ("slr_notes", "kband_notes")
        },
        "inputs": distinct_inputs(file for month in all_metadata for file in month["inputs"]),
    }


def _merge_downloads(rows: pd.DataFrame) -> pd.DataFrame:
    """Return one row for each downloaded file, marked as needed if any month needs it.

    A day that is only next to one month's span lies within that of its neighbour.
    """
    needed = rows.groupby("file")["needed"].transform("max")
    return rows.assign(needed=needed).drop_duplicates("file", keep="last")


def _read_example_arcs(arcs: pd.DataFrame, folder_by_month: dict[str, Path], name: str) -> Table:
    """Return the rows of the table `name` for one example arc of each method and satellite.

    The example is the arc that Peng and Wu (2011) show, or else the first that is solved. `arcs` is
    the campaign's table of arcs, from which the example is chosen. The rows are read from the
    folder of that arc's month.
    """
    ranked = arcs.assign(
        unsolved=arcs["status"] != "ok", other=arcs["start_gps"] != pd.Timestamp(PAPERS_ARC)
    )
    parts = []
    for (method, satellite), rows in ranked.groupby(_SERIES, sort=False):
        start = rows.sort_values(["unsolved", "other", "start_gps"])["start_gps"].iloc[0]
        table = read_result(folder_by_month[f"{start:%Y-%m}"], name)
        is_of_series = (table["method"] == method) & (table["satellite"] == satellite)
        parts.append(Table({name: column[is_of_series] for name, column in table.columns.items()}))
    return concatenate_tables(parts)


def _kband_placeholder(folders: Sequence[Path]) -> dict[str, Table]:
    """Return an empty `kband_residuals` by name if the months have too many rows, and else {}.

    The rows then stay in the months' tables alone, and the empty table's metadata says so.
    """
    name = "kband_residuals"
    totals = accumulate(len(read_result(folder, name, ["used"])) for folder in folders)
    if len(folders) == 1 or all(rows <= MAX_KBAND_ROWS for rows in totals):
        return {}
    reason = f"the rows are too many for one table: see months/*/{name}.parquet"
    return {name: _copy_without_rows(read_result(folders[0], name), reason=reason)}
