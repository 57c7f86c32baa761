"""An arc's rows in the summary tables, and its residuals binned by direction and by place."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import cast

import numpy as np
import pandas as pd

from kinorb.formats.antex import Antenna
from kinorb.formats.parquet import Metadata, Table
from kinorb.geodesy.arrays import Scalars
from kinorb.geodesy.constellations import Constellation
from kinorb.geodesy.time import parse_time
from kinorb.models.antenna import ionosphere_free_grid_m
from kinorb.pipeline.arc_boundaries import UNMEASURED_JUMP
from kinorb.report.tables import read_result
from kinorb.settings import kind_of_method

Row = Metadata
DIRECTIONS = {"radial": "radial", "along": "along-track", "cross": "cross-track"}
SKY_STEP_DEG, WORLD_STEP_DEG = 5, 10
RMS_COLUMNS = ["rms_radial_m", "rms_along_m", "rms_cross_m", "rms_3d_m"]
RATIO_COLUMNS = ["true_to_formal", "true_to_noise"]
# Only a reduced-dynamic orbit has these: the kinematic orbit minus it, and the height offset that
# the forces imply.
CHECK_COLUMNS = [
    *(f"check_{name}_m" for name in (*DIRECTIONS, "3d", "noise")),
    *(f"height_offset{name}_m" for name in ("", "_sigma", "_limit")),
]
COUNTS = (
    *("epochs_expected", "epochs_solved", "epochs_usable", "epochs_attitude_measured"),
    *("observations", "observations_kept", "phases", "phases_used", "ambiguities", "ties"),
)


def share(part: float, whole: float) -> float:
    """Return `part` divided by `whole`, or NaN if `whole` is zero."""
    return part / whole if whole else np.nan


def nan_if_none(value: float | None) -> float:
    return np.nan if value is None else value


def records(frame: pd.DataFrame) -> list[Row]:
    """Return each row of a data frame as a dictionary."""
    return cast(list[Row], frame.to_dict("records"))


def arc_row(orbit: Metadata, differences: Metadata) -> Row:
    """Return an arc's row of the table `arcs`, from the metadata of its orbit and differences.

    `differences` may be empty. The SLR and K-band columns are not included.
    """
    summary = orbit["summary"]
    compared = differences.get("summary", {})
    lengths = [*RMS_COLUMNS, "mean_radial_m", "mean_along_m", "mean_cross_m", "max_3d_m"]
    remarks = differences.get("warnings", []) + differences.get("notes", [])
    checked = {name: nan_if_none(summary.get(name)) for name in CHECK_COLUMNS}
    if np.isnan(checked["height_offset_limit_m"]):  # a skipped check stays out of the means
        checked |= {"height_offset_m": np.nan, "height_offset_sigma_m": np.nan}
    return {
        "method": orbit["method"],
        "satellite": orbit["satellite"],
        "start_gps": pd.Timestamp(orbit["start"]),
        "end_gps": pd.Timestamp(orbit["end"]),
        "status": orbit.get("status", "ok"),
        "poor": False,
        "reason": orbit.get("reason", "") or differences.get("reason", ""),
        **{name: summary[name] for name in COUNTS},
        "usable_share": share(summary["epochs_usable"], summary["epochs_expected"]),
        "kept_share": share(summary["observations_kept"], summary["observations"]),
        "epochs_left_out": "; ".join(
            f"{why}: {count}" for why, count in summary["epochs_left_out"].items()
        ),
        "lc_rms_m": nan_if_none(summary["lc_rms_m"]),
        "formal_3d_m": nan_if_none(summary["formal_3d_m"]),
        "epochs_compared": compared.get("epochs_compared", 0),
        **{name: nan_if_none(compared.get(name)) for name in lengths},
        "warnings": "; ".join(orbit["warnings"] + remarks),
        "simulated": orbit["simulated"],
        "ambiguities_fixed": summary.get("ambiguities_fixed", 0),
        "fixed_share": share(summary.get("ambiguities_fixed", 0), summary["ambiguities"]),
        "attitude_misfit_deg": nan_if_none(orbit.get("attitude_misfit_deg")),
        "attitude_fault": orbit.get("attitude_fault", ""),
        "noise_3d_m": nan_if_none(summary.get("noise_3d_m")),
        **{name: nan_if_none(compared.get(name)) for name in RATIO_COLUMNS},
        **UNMEASURED_JUMP,  # a campaign fills in the jump from the previous arc
        "kind": kind_of_method(orbit["method"]),
        **{name: summary.get(name, 0) for name in ("epochs_bridged", "manoeuvres")},
        **checked,
        "constellations": ", ".join(
            name for name, own in summary.get("systems", {}).items() if own["phases_used"]
        ),
    }


def read_shown_differences(folder: Path) -> Table:
    """Read the orbit differences that the report shows for the arc in a folder.

    They are those from the reference orbit. If there are none, kinematic minus reduced-dynamic is
    taken where it exists, and the added column `of_check` is true.
    """
    table = read_result(folder, "differences")
    of_check = not len(table) and (folder / "check.parquet").exists()
    if of_check:
        table = read_result(folder, "check")
    return Table(table.columns | {"of_check": np.full(len(table), of_check)}, table.metadata)


def dropped_rows(orbit: Metadata) -> list[Row]:
    """Return a row for each stage and reason by which an arc's observations were dropped.

    The column `of` is the stage's total: preprocessing counts all observations, and the solution
    counts those at its epochs.
    """
    summary = orbit["summary"]
    totals = {"preprocessing": summary["observations"], "solution": summary["phases"]}
    labels = {
        "method": orbit["method"],
        "satellite": orbit["satellite"],
        "start_gps": pd.Timestamp(orbit["start"]),
    }
    return [
        {**labels, "stage": stage, "reason": reason, "count": count, "of": total}
        for stage, total in totals.items()
        for reason, count in summary[f"dropped_in_{stage}"].items()
    ]


class Bins:
    """The count, mean and RMS of values in the cells of a grid, gathered in constant memory."""

    def __init__(
        self, names: tuple[str, str], lows: tuple[int, int], highs: tuple[int, int], step: int
    ) -> None:
        """Start an empty grid of square cells, given its two coordinates' names and limits."""
        self.names = names
        self.edges = [np.arange(low, high + 1, step) for low, high in zip(lows, highs, strict=True)]
        self.shape = len(self.edges[0]) - 1, len(self.edges[1]) - 1
        self.sums = np.zeros((3, self.shape[0] * self.shape[1]))

    def add(self, first: Scalars, second: Scalars, values_m: Scalars) -> None:
        """Add values at the given coordinates; one outside the grid goes to the nearest cell."""
        places = [
            ((coordinate - edges[0]) / (edges[1] - edges[0])).astype(int)
            for edges, coordinate in zip(self.edges, (first, second), strict=True)
        ]
        cell = np.ravel_multi_index(places, self.shape, mode="clip")
        self.sums += [np.bincount(cell, values_m**power, self.sums.shape[1]) for power in range(3)]

    def to_frame(self) -> pd.DataFrame:
        """Return a row for each cell that holds values: its centre, count, mean and RMS."""
        cells = np.flatnonzero(self.sums[0])
        count, total, squares = self.sums[:, cells]
        places = zip(self.names, self.edges, np.unravel_index(cells, self.shape), strict=True)
        centres = {name: (edges[index] + edges[index + 1]) / 2 for name, edges, index in places}
        statistics = {
            "count": count.astype(int),
            "mean_m": total / count,
            "rms_m": np.sqrt(squares / count),
        }
        return pd.DataFrame(centres | statistics)


def bin_by_direction(residuals: Iterable[Table]) -> pd.DataFrame:
    """Return the count, mean and RMS of the used LC residuals in cells of azimuth and elevation.

    The directions are in the antenna's frame. Those below its horizon count at 0°.
    """
    bins = Bins(("azimuth_deg", "elevation_deg"), (0, 0), (360, 90), SKY_STEP_DEG)
    for table in residuals:
        bins.add(*(table[name][table["used"]] for name in ("azimuth_deg", "elevation_deg", "lc_m")))
    return bins.to_frame()


def bin_by_place(differences: Iterable[Table]) -> pd.DataFrame:
    """Return the count, mean and RMS of the 3D differences in cells of longitude and latitude.

    Only usable epochs that were compared with a reference orbit count.
    """
    bins = Bins(("longitude_deg", "latitude_deg"), (-180, -90), (180, 90), WORLD_STEP_DEG)
    for table in differences:
        size_m = np.sqrt(table["radial_m"] ** 2 + table["along_m"] ** 2 + table["cross_m"] ** 2)
        shown = table["usable"] & np.logical_not(table.columns.get("of_check", False))
        bins.add(
            *(column[shown] for column in (table["longitude_deg"], table["latitude_deg"], size_m))
        )
    return bins.to_frame()


def merge_cells(cells: pd.DataFrame) -> pd.DataFrame:
    """Merge the rows of the same method, satellite and cell, as if they were binned at once."""
    keys = [name for name in cells if name not in ("count", "mean_m", "rms_m")]
    count = cells["count"]
    sums = cells.assign(mean_m=count * cells["mean_m"], rms_m=count * cells["rms_m"] ** 2)
    sums = sums.groupby(keys, sort=False, as_index=False).sum()
    count = sums["count"]
    return sums.assign(mean_m=sums["mean_m"] / count, rms_m=np.sqrt(sums["rms_m"] / count))


def antenna_map_nodes(antennas: Sequence[Antenna], start: str) -> pd.DataFrame:
    """Return the LC phase centre variation at each node of the antenna map valid at `start`.

    If no map is valid then, the nearest in time is taken.
    """
    time_ns = parse_time(start)

    def time_outside_ns(antenna: Antenna) -> int:
        """Return how far the time lies outside the antenna's validity; at most 0 within it."""
        return max(antenna.valid_ns[0] - time_ns, time_ns + 1 - antenna.valid_ns[1])

    antenna = min(antennas, key=time_outside_ns)
    by_system = [_nodes_of_system(antenna, system) for system in antenna.systems]
    return pd.concat(by_system, ignore_index=True)


def _nodes_of_system(antenna: Antenna, system: Constellation) -> pd.DataFrame:
    """Return a row for each node of an antenna's map on one constellation's frequencies."""
    grid_m = ionosphere_free_grid_m(antenna, system)
    if len(grid_m) == 1:  # a map without azimuths is repeated every 10°
        grid_m = np.repeat(grid_m, 37, axis=0)
    azimuth, zenith = np.meshgrid(
        np.linspace(0, 360, len(grid_m)), antenna.zenith_deg, indexing="ij"
    )
    columns = {"azimuth_deg": azimuth, "elevation_deg": 90 - zenith, "variation_m": grid_m}
    nodes = pd.DataFrame({name: values.ravel() for name, values in columns.items()})
    return nodes.assign(constellation=system.name)
