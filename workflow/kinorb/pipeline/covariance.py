"""The full covariance matrix of a span of an orbit, from its stored factors."""

from __future__ import annotations  # so that help() shows the short names of types

import datetime as dt

import numpy as np

from kinorb.errors import InputError, KinorbError
from kinorb.formats.parquet import Table
from kinorb.formats.records import Column, Origin
from kinorb.geodesy.arrays import Scalars
from kinorb.geodesy.time import span_text
from kinorb.pipeline.factors import read_factors
from kinorb.pipeline.files import File
from kinorb.pipeline.loading import read_table
from kinorb.pipeline.orbits import orbit_file
from kinorb.pipeline.solution_tables import Result
from kinorb.pipeline.span import parse_span
from kinorb.pipeline.tables import as_ephemeris, as_timestamps, covariance_at
from kinorb.settings import REDUCED_DYNAMIC
from kinorb.solve.errors import PhaseErrors
from kinorb.solve.propagation import full_covariance

MAX_BYTES = 2**30  # 3861 epochs; a day at 30 s takes 0.6 GB


def orbit_covariance(
    orbit: File | Result,
    start: str | dt.date | None = None,
    end: str | dt.date | None = None,
    *,
    max_bytes: int = MAX_BYTES,
) -> tuple[Column, Scalars]:
    """Return the full covariance matrix of a kinematic orbit's positions within a span.

    Unlike the orbit table's columns, the matrix holds the correlations between epochs.

    Parameters
    ----------
    orbit : File or Result
        The folder that a solution was written to, or the Result of `solve_orbit`. An orbit table
        alone is not enough.
    start : str, date or datetime, optional
        The start of the span in GPS time, such as "2007-03-21T06:00". By default the orbit's.
    end : str, date or datetime, optional
        The end of the span in GPS time, which is excluded. By default the orbit's.
    max_bytes : int, default 2**30
        The largest matrix that may be built. The default, 1 GiB, allows 3861 epochs.

    Returns
    -------
    times : ndarray of datetime64[ns], shape (n,)
        The n usable epochs of the span, in GPS time.
    matrix : ndarray, shape (3n, 3n)
        The covariance of their Earth-fixed positions in m², ordered x, y, z within each epoch.

    Raises
    ------
    InputError
        If the span has no usable epoch, the orbit is reduced-dynamic, or its covariance.parquet
        is missing or belongs to another solution.
    KinorbError
        If a time is not valid, `end` is not after `start`, `orbit` is a Table, or the matrix
        would take more than `max_bytes`.

    Examples
    --------
    The folder "arc" is the one that the example of `solve_orbit` writes.

    >>> import kinorb
    >>> times, matrix = kinorb.orbit_covariance("arc", "2007-03-21T07:00", "2007-03-21T07:10")
    >>> times.shape, matrix.shape
    ((20,), (60, 60))
    """
    first_ns, end_ns = parse_span(start, end)
    table, errors = open_factors(orbit)
    name = _name_in_messages(orbit)
    positions, usable = as_ephemeris(table, Origin(name))
    time_ns = positions.take(usable).between(first_ns, end_ns).time_ns
    if not len(time_ns):
        covered = f": it covers {span_text(positions.time_ns[usable])}" if usable.any() else ""
        raise InputError(name, f"the orbit has no usable position in that span{covered}")
    size = 8 * (3 * len(time_ns)) ** 2  # in bytes
    if size > max_bytes:
        raise KinorbError(
            f"{name}: the matrix of {len(time_ns)} epochs would take {size / 2**30:.3g} GiB, and "
            f"the limit is {max_bytes / 2**30:.3g} GiB, or {int((max_bytes / 72) ** 0.5)} epochs. "
            "Ask for a shorter span with start and end, or raise max_bytes"
        )
    total_m2 = covariance_at(table, time_ns)
    if not (np.isin(time_ns, errors.time_ns).all() and np.isfinite(total_m2).all()):
        raise InputError(name, "the orbit has epochs without a covariance; solve the arc again")
    return as_timestamps(time_ns), full_covariance(errors, time_ns, total_m2)


def open_factors(orbit: File | Result) -> tuple[Table, PhaseErrors]:
    """Return a solution's orbit table, and the factors from which its covariance is built.

    The factors are the error model of each used phase, as covariance.parquet holds it. `orbit` is
    the solution's folder or its Result. A solution without factors raises InputError.
    """
    if isinstance(orbit, Table):
        raise KinorbError("an orbit table alone has no factors: give its folder, or the Result")
    if isinstance(orbit, Result):
        table, factors = orbit.orbit, orbit.covariance
        name = _name_in_messages(orbit)
    else:
        table = read_table(orbit_file(orbit))
        path = orbit_file(orbit).with_name("covariance.parquet")
        factors = read_table(path) if path.exists() else None
        name = str(path)
    if table.metadata.get("kind") == REDUCED_DYNAMIC:
        cause = "a reduced-dynamic orbit has a covariance for each epoch alone, in its table"
        raise InputError(
            _name_in_messages(orbit), f"{cause}; for the full matrix, solve by a kinematic method"
        )
    if "noise_x_m" not in table.columns:
        cause = "an older release of kinorb made this orbit, without the covariance between epochs"
        raise InputError(_name_in_messages(orbit), f"{cause}; solve the arc again")
    if factors is None:
        raise InputError(name, "the covariance's factors are missing; solve the arc again")
    return table, read_factors(factors, name, table)


def _name_in_messages(orbit: File | Result) -> str:
    """Return what messages call this solution: the path of its orbit table, or "the result"."""
    return "the result" if isinstance(orbit, Result) else str(orbit_file(orbit))
