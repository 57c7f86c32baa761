"""`kinorb plot`: the figures of one folder that solve, compare and slr wrote into."""

from pathlib import Path

import pandas as pd

from kinorb.campaign import statistics
from kinorb.campaign.files import load, publish
from kinorb.campaign.report.drawing import Material
from kinorb.campaign.report.figures import FIGURES, draw
from kinorb.errors import InputError

_FIGURES = ["fig06_residuals", "fig08_differences", "fig11_slr", *list(FIGURES)[10:]]


def plot_folder(folder: Path) -> list[Path]:
    orbit, residuals = (
        load("table", folder / f"{name}.parquet") for name in ("orbit", "residuals")
    )
    about = orbit.metadata
    if "method" not in about:
        raise InputError(folder / "orbit.parquet", "this table was not written by kinorb solve")
    frames = {
        "arcs": pd.DataFrame([statistics.arc_row(about, {})]),
        "dropped": pd.DataFrame(statistics.dropped_rows(about)),
        "example_residuals": residuals.to_pandas(),
        "sky": statistics.sky_frame([residuals]),
    }
    if (path := folder / "differences.parquet").exists():
        differences = load("table", path)
        frames["example_differences"] = differences.to_pandas()
        frames["world"] = statistics.world_frame([differences])
    if (path := folder / "slr_residuals.parquet").exists():
        frames["slr_residuals"] = load("table", path).to_pandas()
    if (path := folder / "antenna_map.atx").exists():
        frames["antenna_maps"] = statistics.map_frame(load("antenna_map", path).antennas[0])
    keys = {name: about[name] for name in ("method", "satellite")}
    material = Material({name: frame.assign(**keys) for name, frame in frames.items()}, about)
    contents = {
        folder
        / "figures"
        / f"{one.name.removeprefix('fig').lstrip('0123456789_')}.{suffix}": content
        for one in draw(material, _FIGURES)
        for suffix, content in one.files.items()
    }
    publish(contents)
    return list(contents)
