"""`kinorb plot`: the figures of one folder that solve, compare, slr and kband wrote into."""

from itertools import product
from pathlib import Path

import pandas as pd

from kinorb.errors import InputError, warn
from kinorb.formats.parquet import Metadata, Table
from kinorb.pipeline import roles
from kinorb.pipeline.files import publish
from kinorb.pipeline.loading import load, open_sources
from kinorb.report.drawing import FigureData
from kinorb.report.figures import DrawnFigure, draw_figures
from kinorb.report.frames import (
    antenna_map_nodes,
    arc_row,
    bin_by_direction,
    bin_by_place,
    dropped_rows,
)
from kinorb.settings import REDUCED_DYNAMIC

_PHASE_FIGURES = ["fig06_residuals", "sky", "antenna_map", "dropped"]
_ORBIT_FIGURES = ["fig08_differences", "fig11_slr", "kband_residuals", "world", "slr_stations"]


def _read_tables(folder: Path) -> dict[str, Table]:
    """Read a folder's tables by name, skipping with a warning those made from another orbit."""
    paths = {
        name: folder / f"{name}.parquet"
        for name in ("orbit", "residuals", "differences", "slr_residuals", "kband_residuals")
    }
    tables = {name: load(roles.TABLE, path) for name, path in paths.items() if path.exists()}
    if not tables or not all("inputs" in table.metadata for table in tables.values()):
        commands = "kinorb solve, compare, slr or kband"
        raise InputError(folder, f"this is not a folder of tables from {commands}")
    if "orbit" in tables:
        sha256 = open_sources(paths["orbit"])[0].sha256
        for name in tables.keys() & {"differences", "slr_residuals", "kband_residuals"}:
            if _is_of_another_orbit(tables[name], sha256):
                warn(
                    f"{paths[name]} is of another orbit than the folder's orbit.parquet, and is "
                    "not drawn. Run the command that wrote it again"
                )
                del tables[name]
    return tables


def _is_of_another_orbit(table: Table, orbit_sha256: str) -> bool:
    """Return whether the table was made from an orbit.parquet with a different SHA-256."""
    inputs = table.metadata["inputs"]
    is_of_our_orbits = any(file["file"].endswith("orbit.parquet") for file in inputs)
    return is_of_our_orbits and all(file["sha256"] != orbit_sha256 for file in inputs)


def _draw_single_orbit(
    frames: dict[str, pd.DataFrame], metadata: Metadata, names: list[str]
) -> list[DrawnFigure]:
    """Draw the named figures from the tables of one orbit, labelled as its metadata says."""
    labels = {name: metadata[name] for name in ("method", "satellite")}
    return draw_figures(
        FigureData({name: frame.assign(**labels) for name, frame in frames.items()}, metadata),
        names,
    )


def plot_folder(folder: Path) -> list[Path]:
    """Draw the figures of a folder's tables into its subfolder `figures`; return their paths.

    Figures that an earlier call drew, and that these tables do not give, are removed.
    """
    tables = _read_tables(folder)
    metadata = {"method": "orbit", "satellite": ""} | next(iter(tables.values())).metadata
    metadata["simulated"] = any(table.metadata["simulated"] for table in tables.values())
    frames = {"arcs": pd.DataFrame(index=[0])}
    if "orbit" in tables:
        compared = tables["differences"].metadata if "differences" in tables else {}
        frames["arcs"] = pd.DataFrame([arc_row(metadata, compared)])
        frames["dropped"] = pd.DataFrame(dropped_rows(metadata))
    if "residuals" in tables:
        frames["example_residuals"] = tables["residuals"].to_pandas()
        frames["sky"] = bin_by_direction([tables["residuals"]])
    if "differences" in tables:
        frames["example_differences"] = tables["differences"].to_pandas()
        frames["world"] = bin_by_place([tables["differences"]])
    if "slr_residuals" in tables:
        frames["slr_residuals"] = tables["slr_residuals"].to_pandas()
    if "kband_residuals" in tables:
        frames["kband_residuals"] = tables["kband_residuals"].to_pandas()
        metadata["kband_epochs"] = tables["kband_residuals"].metadata["summary"]["epochs"]
    if metadata.get("own_antenna_map") and (path := folder / "antenna_map.atx").exists():
        frames["antenna_maps"] = antenna_map_nodes(
            load(roles.ANTENNA_MAP, path).antennas, metadata["start"]
        )
    phase_metadata = metadata | (tables["residuals"].metadata if "residuals" in tables else {})
    drawn = _draw_single_orbit(frames, phase_metadata, _PHASE_FIGURES)
    drawn += _draw_single_orbit(frames, metadata, _ORBIT_FIGURES)
    if metadata["method"] == REDUCED_DYNAMIC and (path := folder / "check.parquet").exists():
        check = load(roles.TABLE, path).to_pandas().assign(of_check=True)
        drawn += _draw_single_orbit(frames | {"example_differences": check}, metadata, ["check"])
    contents = {}
    for figure in drawn:
        for suffix, content in figure.files.items():
            contents[_figure_path(folder, figure.name, suffix)] = content
    publish(contents)
    _remove_other_figures(folder, list(contents))
    return list(contents)


def _figure_path(folder: Path, name: str, suffix: str) -> Path:
    """Return a figure's path under `figures`, named without its number in the paper."""
    stem = name.removeprefix("fig").lstrip("0123456789_")  # without the paper's number
    return folder / "figures" / f"{stem}.{suffix}"


def _remove_other_figures(folder: Path, kept: list[Path]) -> None:
    """Remove the files that are named as figures of this command, except those `kept`."""
    for name, suffix in product([*_PHASE_FIGURES, *_ORBIT_FIGURES, "check"], ("png", "pdf")):
        path = _figure_path(folder, name, suffix)
        if path not in kept and path.is_file():
            try:
                path.unlink()
            except OSError as error:
                warn(f"{path} is of earlier tables, but cannot be removed: {error.strerror}")
