"""Write the files that a campaign would download, each as HOST/PATH of its first open mirror."""

import gzip
import json
from pathlib import Path

import ncompress

from kinorb.archives.sources import Download, is_remote, rehosted
from kinorb.campaign.jobs.download import RECIPES, simulated_span, simulation_recipe, to_simulate
from kinorb.campaign.layout import Layout
from kinorb.errors import KinorbError
from kinorb.formats.cstg import write_cstg
from kinorb.formats.records import SIMULATED
from kinorb.formats.source import write_tar
from kinorb.pipeline.files import publish
from kinorb.simulate import laser, truth
from kinorb.simulate.products import Series, product_file
from kinorb.simulate.twins import level1b_members

_README = f"{SIMULATED}. Nothing in this folder is real data. GNV1B holds the true orbits.\n"
# Each series' analysis centre, and the interval of its orbits.
_CENTRES = {"igs-final": ("IGS", 900), "code-final": ("COD", 900), "igs-repro3": ("IGS", 300)}


def write_archive(layout: Layout, folder: Path) -> None:
    """A campaign's own archive gets only the files that it lacks, or has in another form."""
    missions = {one.mission if one.twin else "" for one in layout.satellites.values()}
    if len(missions) > 1 or "" in missions or layout.catalogue.has("observations"):
        raise KinorbError("the simulator writes only Level-1B files, of GRACE or of GRACE-FO")
    is_own = folder == layout.simulated_archive
    for wanted in to_simulate(layout) if is_own else layout.downloads():
        listed = [
            one.listed for one in wanted.candidates if not one.login and is_remote(one.listed)
        ]
        if listed and (content := _content(layout, wanted)):
            target = Path(rehosted(listed[0], {"*": str(folder)}))
            publish({target: _packed(target.name, content)})
    recipes = {str(one.path): simulation_recipe(layout, one) for one in layout.downloads()}
    own = {folder / RECIPES: json.dumps(recipes).encode()} if is_own else {}
    publish({folder / "README": _README.encode()} | own)


def _content(layout: Layout, wanted: Download) -> bytes:
    """Nothing for the optional station files, which a campaign then names as not applied."""
    agency, orbit_step_s = _CENTRES[layout.series]
    model, start_ns = layout.catalogue.antenna_model(wanted.time_ns), layout.span_ns[0]
    has_biases = layout.catalogue.download("biases", wanted.time_ns, None, layout.resources)
    series = Series(agency, model, orbit_step_s, biases=has_biases is not None)
    match wanted.role:
        case "level1b":
            one = next(iter(layout.satellites.values()))
            twins = [layout.config.satellite(name) for name in sorted([one.name, one.twin])]
            span_ns = simulated_span(layout, wanted)
            return write_tar(level1b_members(twins, wanted.time_ns, span_ns, start_ns))
        case "stations" | "eccentricities":
            return laser.stations_file()
        case "normal_points":
            twin = layout.satellites[wanted.satellite]
            orbit, span_ns = truth.twin_orbit(twin, start_ns), simulated_span(layout, wanted)
            points = laser.normal_points(twin, orbit, span_ns, series.frame)
            return write_cstg(points) if len(points) else b""
    return product_file(wanted.role, wanted.time_ns, series)


def _packed(name: str, content: bytes) -> bytes:
    if name.endswith((".gz", ".tgz")):
        return gzip.compress(content, compresslevel=1, mtime=0)
    return ncompress.compress(content) if name.endswith(".Z") else content
