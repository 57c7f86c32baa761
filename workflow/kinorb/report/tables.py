"""Reading, labelling, concatenating and encoding the tables of a month or a campaign."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from kinorb.errors import InputError, KinorbError
from kinorb.formats.parquet import Metadata, Table, read_parquet, write_parquet
from kinorb.pipeline.loading import open_sources
from kinorb.report.names import TABLE_NAMES
from kinorb.settings import kind_of_method

PAPERS_ARC = "2008-02-02T00:00:00"  # shown in the paper's figures 6 and 8


def read_result(folder: Path, name: str, only: list[str] | None = None) -> Table:
    """Read the table `name`.parquet in a folder, or `only` some of its columns.

    With an empty list, only the metadata is read.
    """
    return read_parquet(open_sources(folder / f"{name}.parquet")[0], only)


def read_result_frame(folder: Path, name: str, only: list[str] | None = None) -> pd.DataFrame:
    """Read the table `name`.parquet in a folder as a data frame.

    `only` is meant for millions of rows: no other column is loaded, and text becomes categorical.
    """
    if only is None:
        return pd.DataFrame(read_result(folder, name).columns)
    path = folder / f"{name}.parquet"
    try:
        with pq.ParquetFile(path, read_dictionary=only, page_checksum_verification=True) as file:
            columns = {
                column: file.read([column], use_threads=False)[column].to_pandas()
                for column in only
            }
    except (pa.ArrowException, OSError) as error:
        raise InputError(path, f"cannot be read ({error}); delete it and make it anew") from None
    return pd.DataFrame(columns, copy=False)


def table_files(tables: Mapping[str, Table], folder: Path, **metadata: object) -> dict[Path, bytes]:
    """Return the content of each table's Parquet file by its path, with `metadata` added.

    `arcs` and `monthly` also get a CSV file. Nothing is written.
    """
    parquet = {
        folder / f"{name}.parquet": write_parquet(table, **metadata)
        for name, table in tables.items()
    }
    return parquet | {
        folder / f"{name}.csv": as_csv(pd.DataFrame(tables[name].columns))
        for name in ("arcs", "monthly")
    }


def as_table(frame: pd.DataFrame) -> Table:
    """Convert a data frame to a table, with text as NumPy strings and times in nanoseconds."""
    kinds = {"O": "U", "M": "datetime64[ns]"}
    arrays = {str(name): column.to_numpy() for name, column in frame.items()}
    return Table(
        {
            name: array.astype(kinds.get(array.dtype.kind, array.dtype))
            for name, array in arrays.items()
        }
    )


def as_csv(frame: pd.DataFrame) -> bytes:
    """Return a data frame as the content of a CSV file.

    Text that a spreadsheet would run as a formula gets an apostrophe in front.
    """
    text = {
        name: column.str.replace(r"^(\s*[=+\-@]|[\t\r])", r"'\1", regex=True)
        for name, column in frame.items()
        if pd.api.types.is_string_dtype(column)
    }
    safe = frame.assign(**text)  # type: ignore[arg-type]
    return safe.to_csv(index=False, date_format="%Y-%m-%dT%H:%M:%S", lineterminator="\n").encode()


def empty_table(**types: str) -> Table:
    """Return a table without rows, whose columns have the given names and NumPy types."""
    return Table({name: np.zeros(0, kind) for name, kind in types.items()})


def add_labels(table: Table, **labels: str) -> Table:
    """Return the table with a constant column in front for each label.

    A label replaces a column of the same name.
    """
    front = {name: np.full(len(table), label) for name, label in labels.items()}
    return Table(
        front | {name: column for name, column in table.columns.items() if name not in labels}
    )


def concatenate_tables(parts: Iterable[Table]) -> Table:
    """Return one table with the rows of all parts, and no metadata.

    To save memory, each part's column is released as soon as it is copied.
    """
    columns = [dict(part.columns) for part in parts]
    columns = [part for part in columns if len(Table(part))] or columns[:1]
    names = list(columns[0])
    return Table({name: np.concatenate([part.pop(name) for part in columns]) for name in names})


def describe_tables(tables: Mapping[str, Table], metadata: Metadata) -> dict[str, Table]:
    """Return the tables in the order of TABLE_NAMES, each with the shared metadata added."""
    return {name: add_metadata(tables[name], metadata) for name in TABLE_NAMES}


def add_metadata(table: Table, metadata: Metadata) -> Table:
    """Return the table with the shared metadata, its time scale and its kind of orbit added.

    The table's own values win over the shared ones. `time_scale` and `kind` are always set anew.
    """
    scale = "UTC" if "time_utc" in table.columns else "GPS"
    kind = orbit_kinds(metadata["settings"].keys() - {"slr", "kband"})
    return Table(table.columns, metadata | table.metadata | {"time_scale": scale, "kind": kind})


def orbit_kinds(methods: Iterable[str]) -> str:
    """Return the kinds of orbit that the methods give, as in "kinematic and reduced-dynamic"."""
    return " and ".join(sorted(set(map(kind_of_method, methods))))


def distinct_inputs(inputs: Iterable[Metadata]) -> list[Metadata]:
    """Return each input file's name and SHA-256 once, sorted, without kinorb's own orbits.

    The campaign's own orbits are inputs of the comparisons, but not of the campaign.
    """
    pairs = sorted({(entry["file"], entry["sha256"]) for entry in inputs})
    return [
        {"file": file, "sha256": sha256}
        for file, sha256 in pairs
        if not file.endswith("orbit.parquet")
    ]


def require_same_settings(what: str, made_with: Sequence[tuple[Path, Metadata]]) -> None:
    """Raise KinorbError if the folders' results were made with different settings.

    `made_with` pairs each folder with its settings, and `what` names the results in the message.
    """
    first, expected = made_with[0]
    for folder, values in made_with[1:]:
        names = sorted(name for name in expected | values if expected.get(name) != values.get(name))
        if names:
            changes = ", ".join(
                f"{name} ({expected.get(name)} and {values.get(name)})" for name in names[:3]
            )
            raise KinorbError(
                f"the results of {what} cannot be summarised together: {first} and {folder} "
                f"differ in {changes}. Delete the one that is out of date, and run the campaign "
                "again"
            )
