"""What all tables share, and the conversion of an orbit table to an ephemeris and to SP3."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np

from kinorb import __version__
from kinorb.errors import InputError
from kinorb.formats.parquet import Metadata, Table
from kinorb.formats.records import SIMULATED, Column, Ephemeris, Origin
from kinorb.formats.sp3 import write_sp3
from kinorb.geodesy.arrays import Axes, Flags, Integers, Times, changes
from kinorb.geodesy.constants import SPEED_OF_LIGHT_M_S
from kinorb.geodesy.earth_orientation import installed_table
from kinorb.geodesy.time import SECOND_NS, sampling_ns
from kinorb.models.satellites import UNDESCRIBED
from kinorb.settings import REDUCED_DYNAMIC, kind_of_method
from kinorb.validate.orbits import follow_sampling

Series = TypeVar("Series", bound=Ephemeris)
_SP3_HEADER_BYTES = 4000
NEW_ARC_COMMENT = "flag E: first epoch of a new arc"
# The columns of each epoch's covariance, and of its white part.
COVARIANCES = {
    "total": ("sigma_x_m", "sigma_y_m", "sigma_z_m", "cov_xy_m2", "cov_xz_m2", "cov_yz_m2"),
    "noise": ("noise_x_m", "noise_y_m", "noise_z_m", "noise_xy_m2", "noise_xz_m2", "noise_yz_m2"),
}


def provenance(origins: Iterable[Origin], **more: object) -> Metadata:
    """Return a table's metadata: time scale, input files with hashes, `simulated`, and `more`.

    It also names the edition of the installed table of Earth orientation.
    """
    origins = list(origins)
    inputs = dict.fromkeys((origin.file, origin.sha256) for origin in origins if origin.sha256)
    return {
        "time_scale": "GPS",
        "inputs": [{"file": file, "sha256": sha256} for file, sha256 in inputs],
        "simulated": any(origin.simulated for origin in origins),
        "earth_orientation": installed_table().edition,
        **more,
    }


def as_timestamps(time_ns: Times) -> Column:
    """Return integer nanoseconds as a datetime64 column, without a change of time scale."""
    return time_ns.view("datetime64[ns]")


def gps_time_ns(table: Table) -> Times:
    """Return a table's column `time_gps` as integer nanoseconds, whatever its unit."""
    return table["time_gps"].astype("datetime64[ns]").view(np.int64)


def for_json(figures: Metadata) -> Metadata:
    """Return the figures with None in place of each NaN, because JSON has no NaN."""
    return {name: None if value != value else value for name, value in figures.items()}


def covariance_columns(covariance_m2: Axes, part: str) -> dict[str, Column]:
    """Return 3 x 3 covariances as six table columns: three sigmas and three covariances.

    `part` is "total" or "noise", and chooses the columns' names.
    """
    sigma_m = np.sqrt(np.einsum("nii->in", covariance_m2))
    off_diagonal_m2 = covariance_m2[:, [0, 0, 1], [1, 2, 2]].T
    return dict(zip(COVARIANCES[part], [*sigma_m, *off_diagonal_m2], strict=True))


def covariance_at(orbit: Table, time_ns: Times, part: str = "total") -> Axes:
    """Return an orbit table's 3 x 3 covariances at these times, which are among its epochs.

    `part` is "total", or "noise" for the white part. The matrices are NaN if the table does not
    have that part, and so is each variance whose sigma is not positive.
    """
    if not orbit.columns.keys() >= set(COVARIANCES[part]):
        return np.full((len(time_ns), 3, 3), np.nan)
    x, y, z, xy, xz, yz = (orbit[column][rows_at(orbit, time_ns)] for column in COVARIANCES[part])
    x, y, z = np.where(np.array([x, y, z]) > 0, [x, y, z], np.nan)
    return np.array([[x * x, xy, xz], [xy, y * y, yz], [xz, yz, z * z]]).T


def rows_at(orbit: Table, time_ns: Times) -> Integers:
    """Return the row numbers of these times in an orbit table; the times are among its epochs.

    Of several rows with one time, the first that has a position is taken, as in `as_ephemeris`.
    """
    table_ns = gps_time_ns(orbit)
    order = np.lexsort([np.isnan(orbit["x_m"]), table_ns])
    return order[np.searchsorted(table_ns[order], time_ns)]


def as_ephemeris(orbit: Table, origin: Origin) -> tuple[Ephemeris, Flags]:
    """Convert an orbit table to an ephemeris in order of time, and flag its usable epochs.

    Rows without a position and repeated epochs are dropped. `origin` names the table's file.
    """
    dtype_kinds = {"time_gps": "M", "x_m": "f", "y_m": "f", "z_m": "f"}
    for name, kind in dtype_kinds.items():
        if name not in orbit.columns or orbit[name].dtype.kind != kind:
            raise InputError(origin.file, f"this is not an orbit table: it has no column {name}")
    time_ns = gps_time_ns(orbit)
    position_m = np.column_stack([orbit[f"{axis}_m"] for axis in "xyz"])
    unknown = np.full(len(orbit), np.nan)
    velocity_m_s = np.column_stack([orbit.columns.get(f"v{axis}_m_s", unknown) for axis in "xyz"])
    interval_s = orbit.metadata.get("settings", {}).get("interval_s", 0)
    ephemeris = Ephemeris(
        time_ns=time_ns,
        satellite=np.full(len(orbit), orbit.metadata.get("sp3_id") or "L00"),
        position_m=position_m,
        velocity_m_s=velocity_m_s,
        clock_s=orbit.columns.get("clock_m", unknown) / SPEED_OF_LIGHT_M_S,
        manoeuvre=orbit.columns.get("manoeuvre", np.zeros(len(orbit))).astype(bool),
        step_ns=np.full(len(orbit), max(round(interval_s * SECOND_NS), sampling_ns(time_ns), 1)),
        origins=(
            replace(
                origin,
                satellite=orbit.metadata.get("satellite", ""),
                frame=orbit.metadata.get("frame", ""),
                simulated=orbit.metadata.get("simulated", False),
            ),
        ),
    )
    rows = np.flatnonzero(np.isfinite(position_m).all(axis=1))
    rows = rows[np.argsort(time_ns[rows], kind="stable")]
    rows = rows[changes(time_ns[rows])]
    usable = orbit.columns.get("usable", np.ones(len(orbit))).astype(bool)
    return follow_sampling(ephemeris.take(rows)), usable[rows]


def fill_gaps(orbit: Series, step_ns: int, *nan_fields: str) -> Series:
    """Return the orbit with a row for each missing epoch, which is NaN in the named fields.

    An orbit whose epochs are not all whole steps apart is returned as it is.
    """
    time_ns = orbit.time_ns
    if ((time_ns - time_ns[0]) % step_ns).any():
        return orbit
    grid_ns = np.arange(time_ns[0], time_ns[-1] + 1, step_ns)
    filled = orbit.take(np.searchsorted(time_ns, grid_ns))
    for name in nan_fields:
        getattr(filled, name)[filled.time_ns != grid_ns] = np.nan
    return replace(filled, time_ns=grid_ns)


def orbit_sp3(orbit: Ephemeris, method: str, arc_starts_ns: Sequence[int] = ()) -> bytes:
    """Return the content of an orbit's SP3 file, which is empty if the orbit has no epoch.

    Epochs that are missing from an even series are written as zeros, as SP3 prescribes.
    `arc_starts_ns` are the first epochs of later arcs. They are flagged as clock events, because
    the receiver's clock is estimated anew there.
    """
    if not len(orbit):
        return b""
    orbit = fill_gaps(orbit, int(orbit.step_ns[0]), "position_m", "velocity_m_s", "clock_s")
    orbit = replace(orbit, manoeuvre=orbit.manoeuvre & np.isfinite(orbit.position_m[:, 0]))
    origin = orbit.origins[0]
    comments = sp3_titles(origin, method)
    if arc_starts_ns:
        comments.append(NEW_ARC_COMMENT)
    if origin.simulated:
        comments.append(SIMULATED)
    return write_sp3(
        orbit,
        frame=origin.frame,
        orbit_type="FIT",
        comments=comments,
        velocities=kind_of_method(method) == REDUCED_DYNAMIC,
        clock_events=np.isin(orbit.time_ns, arc_starts_ns),
    )


def sp3_titles(origin: Origin, method: str) -> list[str]:
    """Return the two comments that open kinorb's SP3 files, each of at most 57 characters."""
    named = "" if method == REDUCED_DYNAMIC else f"method {method}, "
    point = "" if origin.satellite == UNDESCRIBED else ", centre of mass"
    return [
        f"{kind_of_method(method).capitalize()} orbit of {origin.satellite}{point}",
        f"kinorb {__version__}, {named}usable epochs only",
    ]


def is_antenna_orbit(content: bytes) -> bool:
    """Return whether this is an SP3 file of kinorb whose satellite was not described."""
    return f" orbit of {UNDESCRIBED}".encode() in content[:_SP3_HEADER_BYTES]


def detect_orbit_kind(content: bytes) -> str:
    """Return "kinematic" or "reduced-dynamic" for an SP3 file of kinorb, and "" for any other.

    The kind is read from the comments that `sp3_titles` gives.
    """
    titles = re.search(rb"\n/\* (\S+) orbit of .*\n/\* kinorb ", content[:_SP3_HEADER_BYTES])
    return titles[1].decode("latin-1").lower() if titles else ""
