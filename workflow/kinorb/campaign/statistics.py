"""From the tables of single arcs to figures by arc, by month and by direction."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from kinorb.formats.antex import Antenna
from kinorb.formats.parquet import Table
from kinorb.geodesy.arrays import Scalars
from kinorb.models.combinations import ionosphere_free

Row = dict[str, Any]
SKY_STEP_DEG, WORLD_STEP_DEG = 5, 10
RMS_COLUMNS = ["rms_radial_m", "rms_along_m", "rms_cross_m", "rms_3d_m"]
POOR_USABLE_SHARE, POOR_RMS_RATIO = 0.9, 2.0
_COUNTS = (
    *("epochs_expected", "epochs_solved", "epochs_usable", "epochs_attitude_measured"),
    *("observations", "observations_kept", "phases", "phases_used", "ambiguities", "ties"),
)


def _share(part: float, whole: float) -> float:
    return part / whole if whole else np.nan


def _number(value: float | None) -> float:
    return np.nan if value is None else value


def arc_row(orbit: dict[str, Any], differences: dict[str, Any]) -> Row:
    """From the metadata of the two tables; `differences` may be empty."""
    figures, compared = orbit["summary"], differences.get("summary", {})
    lengths = [*RMS_COLUMNS, "mean_radial_m", "mean_along_m", "mean_cross_m", "max_3d_m"]
    return {
        "method": orbit["method"],
        "satellite": orbit["satellite"],
        "start_gps": pd.Timestamp(orbit["start"]),
        "end_gps": pd.Timestamp(orbit["end"]),
        "status": orbit.get("status", "ok"),
        "poor": False,
        "reason": orbit.get("reason", "") or differences.get("reason", ""),
        **{name: figures[name] for name in _COUNTS},
        "usable_share": _share(figures["epochs_usable"], figures["epochs_expected"]),
        "kept_share": _share(figures["observations_kept"], figures["observations"]),
        "epochs_left_out": "; ".join(
            f"{why}: {n}" for why, n in figures["epochs_left_out"].items()
        ),
        "lc_rms_m": _number(figures["lc_rms_m"]),
        "formal_3d_m": _number(figures["formal_3d_m"]),
        "epochs_compared": compared.get("epochs_compared", 0),
        **{name: _number(compared.get(name)) for name in lengths},
        "warnings": "; ".join(orbit["warnings"] + differences.get("notes", [])),
        "simulated": orbit["simulated"],
    }


def dropped_rows(orbit: dict[str, Any]) -> list[Row]:
    """Preprocessing counts all observations; the solution counts those at its epochs."""
    figures = orbit["summary"]
    totals = {"preprocessing": figures["observations"], "solution": figures["phases"]}
    start = {
        "method": orbit["method"],
        "satellite": orbit["satellite"],
        "start_gps": pd.Timestamp(orbit["start"]),
    }
    return [
        {**start, "stage": stage, "reason": reason, "count": count, "of": total}
        for stage, total in totals.items()
        for reason, count in figures[f"dropped_in_{stage}"].items()
    ]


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


def monthly_row(arcs: pd.DataFrame, laser: dict[str, Any]) -> Row:
    """Means over the solved arcs, as in the paper. `laser` is the month's laser summary."""
    solved = arcs[arcs["status"] == "ok"]
    total = solved[[*_COUNTS, "epochs_compared"]].sum()
    return {
        "arcs": len(arcs),
        "arcs_solved": len(solved),
        "arcs_poor": int(arcs["poor"].sum()),
        "dropped_share": 1 - _share(total["observations_kept"], total["observations"]),
        "epochs_expected": int(arcs["epochs_expected"].max()),
        "epochs_mean": solved["epochs_usable"].mean(),
        "epochs_min": float(solved["epochs_usable"].min()),
        "epochs_max": float(solved["epochs_usable"].max()),
        "usable_share": _share(total["epochs_usable"], arcs["epochs_expected"].sum()),
        "phases_used_share": _share(total["phases_used"], total["phases"]),
        "compared_share": _share(total["epochs_compared"], arcs["epochs_expected"].sum()),
        **{name: solved[name].mean() for name in ["ambiguities", "lc_rms_m", *RMS_COLUMNS]},
        **{f"slr_{name}": _number(value) for name, value in laser.items()},
        "simulated": bool(arcs["simulated"].any()),
    }


class Bins:
    """Count, mean and RMS in the cells of a grid, gathered arc by arc in constant memory."""

    def __init__(
        self, names: tuple[str, str], lows: tuple[int, int], highs: tuple[int, int], step: int
    ) -> None:
        self.names = names
        self.edges = [np.arange(low, high + 1, step) for low, high in zip(lows, highs, strict=True)]
        self.shape = len(self.edges[0]) - 1, len(self.edges[1]) - 1
        self.sums = np.zeros((3, self.shape[0] * self.shape[1]))

    def add(self, first: Scalars, second: Scalars, values_m: Scalars) -> None:
        places = [
            np.searchsorted(e, x, "right") - 1
            for e, x in zip(self.edges, (first, second), strict=True)
        ]
        cell = np.ravel_multi_index(places, self.shape, mode="clip")
        self.sums += [np.bincount(cell, values_m**power, self.sums.shape[1]) for power in range(3)]

    def frame(self) -> pd.DataFrame:
        """Each cell that holds something, by its centre."""
        cells = np.flatnonzero(self.sums[0])
        count, total, squares = self.sums[:, cells]
        places = zip(self.names, self.edges, np.unravel_index(cells, self.shape), strict=True)
        centres = {name: (edges[at] + edges[at + 1]) / 2 for name, edges, at in places}
        figures = {
            "count": count.astype(int),
            "mean_m": total / count,
            "rms_m": np.sqrt(squares / count),
        }
        return pd.DataFrame(centres | figures)


def sky_frame(residuals: Iterable[Table]) -> pd.DataFrame:
    """Phase residuals by direction in the antenna's frame. Those below its horizon count at 0°."""
    bins = Bins(("azimuth_deg", "elevation_deg"), (0, 0), (360, 90), SKY_STEP_DEG)
    for table in residuals:
        bins.add(*(table[name][table["used"]] for name in ("azimuth_deg", "elevation_deg", "lc_m")))
    return bins.frame()


def world_frame(differences: Iterable[Table]) -> pd.DataFrame:
    """3D differences by the point below the satellite."""
    bins = Bins(("longitude_deg", "latitude_deg"), (-180, -90), (180, 90), WORLD_STEP_DEG)
    for table in differences:
        size_m = np.sqrt(table["radial_m"] ** 2 + table["along_m"] ** 2 + table["cross_m"] ** 2)
        bins.add(
            *(
                column[table["usable"]]
                for column in (table["longitude_deg"], table["latitude_deg"], size_m)
            )
        )
    return bins.frame()


def map_frame(antenna: Antenna) -> pd.DataFrame:
    grid_m = ionosphere_free(*antenna.variation_m)
    grid_m = np.repeat(grid_m, 37, axis=0) if len(grid_m) == 1 else grid_m
    azimuth, zenith = np.meshgrid(
        np.linspace(0, 360, len(grid_m)), antenna.zenith_deg, indexing="ij"
    )
    columns = {"azimuth_deg": azimuth, "elevation_deg": 90 - zenith, "variation_m": grid_m}
    return pd.DataFrame({name: values.ravel() for name, values in columns.items()})


def as_table(frame: pd.DataFrame, metadata: dict[str, Any]) -> Table:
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
