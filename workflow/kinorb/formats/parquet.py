"""kinorb's tables: NumPy columns and JSON metadata, as Parquet.

Columns go to and from Arrow as raw buffers, because PyArrow's own conversions import pandas,
which adds a third to the time to solve a day.
"""

import json
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from kinorb import __version__
from kinorb.formats.records import Column
from kinorb.formats.source import Source

if TYPE_CHECKING:
    import pandas as pd
    import pyarrow as pa

SCHEMA_VERSION = 1
_KEY = b"kinorb"
_PRINTED_WIDTH = 100
_PRINTED_LINES_PER_LIST = 5  # with the title, a table prints in at most 11 lines
Metadata = dict[str, Any]  # plain JSON values


@dataclass(frozen=True, eq=False)
class Table:
    """A table of NumPy columns of equal length, with metadata on how it was made.

    kinorb's functions return their results as tables, and `read_table` reads one from a Parquet
    file. ``table[name]`` is a column, and ``len(table)`` is the number of rows. Printing a table
    shows its size and the names of its columns and metadata keys, but no values. Two tables are
    equal if their columns and metadata are; a NaN equals a NaN.

    Attributes
    ----------
    columns : dict of str to numpy.ndarray
        The columns by name. The name of a quantity ends in its unit, as in ``x_m``, and that of
        a time in its time scale, as in ``time_gps``. docs/tables.md describes each column.
    metadata : dict
        Plain JSON values that describe the table, such as its ``frame``, its ``time_scale``,
        the ``settings``, and the ``inputs`` with each file's SHA-256.

    Examples
    --------
    >>> import numpy as np
    >>> from kinorb import Table
    >>> table = Table(
    ...     {"clock_m": np.array([0.25, 0.5]), "usable": np.array([True, False])},
    ...     {"time_scale": "GPS"},
    ... )
    >>> table
    Table of 2 rows and 2 columns
      columns: clock_m, usable
      metadata: time_scale
    >>> table["clock_m"][table["usable"]]
    array([0.25])
    >>> table.to_pandas().attrs
    {'time_scale': 'GPS'}
    """

    columns: dict[str, Column]
    metadata: Metadata = field(default_factory=dict)

    def __getitem__(self, name: str) -> Column:
        """Return the column with this name.

        Parameters
        ----------
        name : str
            One of the keys of `columns`.

        Returns
        -------
        numpy.ndarray
            The table's own array, not a copy.

        Raises
        ------
        KeyError
            If the table has no such column.
        """
        return self.columns[name]

    def __len__(self) -> int:
        """Return the number of rows, which is 0 for a table without columns."""
        return len(next(iter(self.columns.values()), ()))

    def __eq__(self, other: object) -> bool:
        """Return whether both tables have the same columns, values and metadata."""
        if not isinstance(other, Table):
            return NotImplemented
        if self.columns.keys() != other.columns.keys() or self.metadata != other.metadata:
            return False
        pairs = ((np.asarray(self[name]), np.asarray(other[name])) for name in self.columns)
        return all(
            np.array_equal(one, two, equal_nan={one.dtype.kind, two.dtype.kind} <= set("fMm"))
            for one, two in pairs
        )

    def __repr__(self) -> str:
        """Return a few lines with the number of rows, the column names and the metadata keys."""
        rows = "row" if len(self) == 1 else "rows"
        columns = "column" if len(self.columns) == 1 else "columns"
        return "\n".join(
            [
                f"Table of {len(self):,} {rows} and {len(self.columns):,} {columns}",
                _list_names("columns", self.columns),
                _list_names("metadata", self.metadata),
            ]
        )

    def to_pandas(self) -> "pd.DataFrame":
        """Return the table as a pandas DataFrame.

        Returns
        -------
        pandas.DataFrame
            A copy of the columns, with the metadata as its ``attrs``.
        """
        import pandas as pd

        frame = pd.DataFrame(self.columns)
        frame.attrs.update(self.metadata.items())
        return frame


def _list_names(label: str, names: Iterable[str]) -> str:
    """Return a labelled list of names, wrapped to a few lines and ended by "..." if it is cut."""
    import textwrap

    return textwrap.fill(
        f"{label}: {', '.join(map(str, names)) or 'none'}",
        width=_PRINTED_WIDTH,
        initial_indent="  ",
        subsequent_indent="    ",
        break_on_hyphens=False,
        max_lines=_PRINTED_LINES_PER_LIST,
        placeholder=" ...",
    )


def write_parquet(table: Table, **more: object) -> bytes:
    """Return a table as the bytes of a Parquet file, with `more` added to its metadata."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    metadata = {"schema_version": SCHEMA_VERSION, "kinorb_version": __version__, **table.metadata}
    metadata |= more
    arrow = pa.Table.from_arrays(
        [_to_arrow(column) for column in table.columns.values()],
        names=list(table.columns),
        metadata={_KEY: json.dumps(metadata, sort_keys=True)},
    )
    sink = pa.BufferOutputStream()
    repetitive = [name for name, column in table.columns.items() if column.dtype.kind != "f"]
    # Single precision is used for rounded numbers. Their last bytes are zero, and pack well once
    # they are split from the other bytes.
    rounded = [name for name, column in table.columns.items() if column.dtype == np.float32]
    pq.write_table(
        arrow,
        sink,
        use_dictionary=repetitive,
        use_byte_stream_split=rounded,
        compression="zstd" if rounded else "snappy",
        write_statistics=repetitive,
        write_page_checksum=True,
    )
    return sink.getvalue().to_pybytes()


def _to_arrow(column: Column) -> "pa.Array":
    """Convert a NumPy column to an Arrow array through raw buffers, without importing pandas."""
    import pyarrow as pa

    column = np.ascontiguousarray(column)
    if column.dtype.kind == "U":
        code_points = column.view(np.uint32).reshape(len(column), column.itemsize // 4)
        if code_points.max(initial=0) < 128:
            sizes = np.strings.str_len(column)
            content = code_points[code_points != 0].astype(np.uint8).tobytes()
        else:
            encoded = [word.encode(errors="replace") for word in column.tolist()]
            sizes = np.array([len(word) for word in encoded])
            content = b"".join(encoded)
        kind = pa.string()
        buffers = [np.append(0, np.cumsum(sizes)).astype(np.int32), content]
    elif column.dtype.kind == "b":
        kind = pa.bool_()
        buffers = [np.packbits(column, bitorder="little")]
    else:
        kind = pa.from_numpy_dtype(column.dtype)
        buffers = [column.view(np.uint8)]
    return pa.Array.from_buffers(kind, len(column), [None, *map(pa.py_buffer, buffers)])


def read_parquet(source: Source, only: list[str] | None = None) -> Table:
    """Read a Parquet table with its metadata: all columns, or just those named in `only`."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        file = pq.ParquetFile(pa.BufferReader(source.data), page_checksum_verification=True)
        metadata = json.loads((file.schema_arrow.metadata or {}).get(_KEY, "{}"))
        arrow = file.read(only, use_threads=False)
        columns = {name: _from_arrow(arrow[name]) for name in arrow.column_names}
    except (pa.ArrowException, OSError, ValueError) as error:
        raise source.error(
            f"the Parquet data is cut or damaged ({error}); delete it and make it anew"
        ) from None
    if metadata.get("schema_version", 0) > SCHEMA_VERSION:
        raise source.error(f"a newer kinorb ({metadata.get('kinorb_version')}) wrote this table")
    return Table(columns, metadata)


def _from_arrow(chunks: "pa.ChunkedArray") -> Column:
    """Convert an Arrow column to a NumPy array, without importing pandas."""
    import pyarrow as pa

    array = chunks.chunk(0) if chunks.num_chunks == 1 else chunks.combine_chunks()
    kind = array.type
    start, end = array.offset, array.offset + len(array)
    if pa.types.is_string(kind) or pa.types.is_large_string(kind):
        return np.array([word or "" for word in array.to_pylist()], dtype=np.str_)
    if pa.types.is_timestamp(kind):
        dtype = f"datetime64[{kind.unit}]"
    elif pa.types.is_integer(kind) or pa.types.is_floating(kind):
        dtype = {"double": "float64", "float": "float32"}.get(str(kind), str(kind))
    else:
        dtype = "bool" if pa.types.is_boolean(kind) else ""
    if array.null_count or not dtype or not len(array):
        return np.array(array.to_pylist(), dtype=dtype or object)
    if dtype == "bool":
        bits = np.frombuffer(array.buffers()[1], np.uint8)
        return np.unpackbits(bits, bitorder="little")[start:end].astype(bool)
    return np.frombuffer(array.buffers()[1], dtype, end)[start:].copy()
