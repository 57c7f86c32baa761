"""An orbit with its covariances, in the formats that gravity field software imports."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np

from kinorb import __version__
from kinorb.errors import InputError, KinorbError
from kinorb.formats import kin
from kinorb.formats.parquet import Table
from kinorb.formats.records import SIMULATED, Ephemeris, Origin
from kinorb.formats.sp3 import write_sp3
from kinorb.geodesy.arrays import Flags, Integers, Scalars, changes
from kinorb.geodesy.time import ALWAYS
from kinorb.pipeline.files import File, publish
from kinorb.pipeline.loading import read_table
from kinorb.pipeline.orbits import orbit_file
from kinorb.pipeline.tables import as_ephemeris, with_gaps_filled
from kinorb.settings import unknown

FORMATS = ("sp3", "kin")
_ERRORS = ("sigma_x_m", "sigma_y_m", "sigma_z_m", "cov_xy_m2", "cov_xz_m2", "cov_yz_m2")
_FEWEST_SATELLITES = 5  # below which KIN has a flag of its own


@dataclass(frozen=True, kw_only=True)
class _Positions(Ephemeris):
    covariance_m2: Scalars
    usable: Flags
    satellites: Integers

    @classmethod
    def of(cls, table: Table, name: str) -> Self:
        orbit, usable = as_ephemeris(table, Origin(name))
        if lacking := [column for column in _ERRORS if column not in table.columns]:
            raise InputError(name, f"the orbit has no covariances: it lacks a column {lacking[0]}")
        table_ns = table["time_gps"].astype("datetime64[ns]").view(np.int64)
        order = np.lexsort([np.isnan(table["x_m"]), table_ns])
        rows = order[np.searchsorted(table_ns[order], orbit.time_ns)]
        x, y, z, xy, xz, yz = (table[column][rows] for column in _ERRORS)
        covariance_m2 = np.array([[x * x, xy, xz], [xy, y * y, yz], [xz, yz, z * z]]).T
        known = np.isfinite(covariance_m2).all(axis=(1, 2)) & (np.min([x, y, z], axis=0) > 0)
        counts = table.columns.get("n_sats", np.full(len(table), _FEWEST_SATELLITES))
        return cls(
            **vars(orbit),
            covariance_m2=covariance_m2,
            usable=usable & known,
            satellites=counts[rows],
        )


def export_orbit(orbit: File | Table, *, format: str, out: File) -> None:
    """Write an orbit table, or a folder's, to the file `out`: "sp3" with EP records, or "kin"."""
    _require_format(format)
    name = "the orbit table" if isinstance(orbit, Table) else str(orbit_file(orbit))
    table = orbit if isinstance(orbit, Table) else read_table(name)
    if Path(out).resolve() == Path(name).resolve():
        raise KinorbError(f"{out} is the orbit table itself; name another file to write")
    if not (content := exported([table], format, name=name)):
        raise InputError(name, "the orbit has no usable position")
    publish({Path(out): content})


def exported(
    orbits: Sequence[Table],
    format: str,
    span_ns: tuple[int, int] = ALWAYS,
    *,
    name: str = "the orbit table",
) -> bytes:
    """The file of one satellite's arcs within a span; empty if no position is usable there."""
    _require_format(format)
    parts = [_Positions.of(table, name).between(*span_ns) for table in orbits]
    if not (parts := [part for part in parts if part.usable.any()]):
        return b""
    positions = _best_of_each_epoch(_Positions.join(parts))
    if len({origin.satellite for origin in positions.origins}) > 1:
        raise InputError(name, "the arcs are of several satellites")
    method = ", ".join(sorted({table.metadata.get("method", "unknown") for table in orbits}))
    made_by = f"kinorb {__version__}, method {method}"
    return (_sp3 if format == "sp3" else _kin)(positions, made_by)


def _require_format(format: str) -> None:
    if format not in FORMATS:
        raise KinorbError(unknown("format", format, FORMATS))


def _best_of_each_epoch(positions: _Positions) -> _Positions:
    """Where arcs overlap, the usable position with the least variance."""
    variance_m2 = np.einsum("nii->n", positions.covariance_m2)
    positions = positions.take(np.lexsort([variance_m2, ~positions.usable, positions.time_ns]))
    return positions.take(changes(positions.time_ns))


def _sp3(positions: _Positions, made_by: str) -> bytes:
    """Gaps get no records of zeros: GROOPS would take those for positions."""
    positions, origin = positions.take(positions.usable), positions.origins[0]
    comments = [
        f"Kinematic orbit of {origin.satellite}, centre of mass",
        f"{made_by}, usable epochs only",
        "EP: each epoch's formal covariance",
        *[SIMULATED] * any(one.simulated for one in positions.origins),
    ]
    return write_sp3(
        positions,
        frame=origin.frame,
        orbit_type="FIT",
        comments=comments,
        covariance_m2=positions.covariance_m2,
    )


def _kin(positions: _Positions, made_by: str) -> bytes:
    step_ns, origin = int(positions.step_ns.min()), positions.origins[0]
    positions = with_gaps_filled(positions, step_ns, "position_m", "covariance_m2")
    flags = np.select(
        [
            np.isnan(positions.position_m[:, 0]),
            positions.usable,
            positions.satellites < _FEWEST_SATELLITES,
        ],
        [kin.NO_POSITION, kin.GOOD, kin.FEW_SATELLITES],
        kin.SCREENED_OUT,
    )
    # Bernese's names have four letters: GRAA for grace-a, CHAM for champ.
    name = origin.satellite.upper() or "LEO"
    short = name[:3] + name[-1] if "-" in name else name[:4]
    simulated = any(one.simulated for one in positions.origins)
    return kin.write_kin(
        positions,
        positions.covariance_m2,
        flags,
        name=f"{short:4} {positions.satellite[0]}",
        frame=origin.frame,
        title=f"{SIMULATED if simulated else 'Kinematic orbit'}: {made_by}",
    )
