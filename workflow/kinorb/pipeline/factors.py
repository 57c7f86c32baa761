"""The factors of an orbit's covariance, converted to a table and back."""

from dataclasses import fields

import numpy as np

from kinorb.errors import InputError
from kinorb.formats.parquet import Metadata, Table
from kinorb.formats.records import Column
from kinorb.pipeline.tables import as_timestamps, gps_time_ns
from kinorb.solve.errors import PhaseErrors

# The fields that are vectors, and the columns that each is stored in.
_VECTORS = {
    "sight": [f"sight_{axis}" for axis in "xyz"],
    "orbit_effect_m": [f"orbit_effect_{axis}_m" for axis in "xyz"],
}
# The fields that are the same in every row, and so are kept in the metadata.
_CONSTANTS = ("white_share", "correlation_s", "clock_sigma_m", "pattern_sigma_m", "tie_sigma_m")
# The metadata that distinguishes one solution from another.
_IDENTITY = ("satellite", "start", "end", "settings", "inputs")


def factors_table(errors: PhaseErrors, metadata: Metadata) -> Table:
    """Return the factors of an orbit's covariance as a table, with a row for each used phase.

    Single precision loses nothing, because the factors are already rounded to fewer digits. The
    factors are the error model of those phases, from which `orbit_covariance` builds the full
    matrix. Those that are the same in every row go into the metadata's `error_model`.
    """
    given = errors.columns()
    columns: dict[str, Column] = {"time_gps": as_timestamps(given.pop("time_ns"))}
    model = {name: float(given.pop(name).max(initial=0)) for name in _CONSTANTS}
    for name, column in given.items():
        column = column.astype(np.float32 if column.dtype.kind == "f" else np.int32)
        columns |= zip(_VECTORS.get(name, [name]), np.atleast_2d(column.T), strict=True)
    return Table(columns, metadata | {"error_model": model})


def read_factors(table: Table, name: str, orbit: Table) -> PhaseErrors:
    """Return the covariance's factors from their table, which must belong to this orbit table.

    `name` is what an InputError calls the factors' table.
    """
    if any(table.metadata.get(key) != orbit.metadata.get(key) for key in _IDENTITY):
        raise InputError(name, "these factors are not those of the orbit; solve the arc again")
    try:
        model = table.metadata["error_model"]
        columns = {key: np.full(len(table), model[key]) for key in _CONSTANTS}
        columns["time_ns"] = gps_time_ns(table)
        for key in {field.name for field in fields(PhaseErrors)} - {"origins", *columns}:
            if key in _VECTORS:
                column = np.array([table[component] for component in _VECTORS[key]]).T
            else:
                column = table[key]
            columns[key] = column.astype(np.float64 if column.dtype.kind == "f" else np.int64)
    except KeyError as error:
        raise InputError(
            name, f"this is no table of covariance factors: {error} is missing"
        ) from None
    return PhaseErrors(origins=(), **columns)
