"""Write the files that a campaign would download, each as HOST/PATH of its first open mirror."""

import gzip
from collections.abc import Iterable
from pathlib import Path

import ncompress

from kinorb.archives.sources import Download, is_remote, move_address
from kinorb.campaign.layout import Layout
from kinorb.campaign.simulation import simulated_span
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


def write_archive(layout: Layout, folder: Path, downloads: Iterable[Download]) -> None:
    """Simulate these files of a campaign into an archive's folder, and label that as simulated.

    Each file is written as HOST/PATH of its first remote mirror that needs no login, and skipped if
    it has none or is not simulated. A campaign of other than one mission's twins in Level-1B raises
    KinorbError.
    """
    missions = {one.mission if one.twin else "" for one in layout.satellites.values()}
    if len(missions) > 1 or "" in missions or layout.catalogue.has("observations"):
        raise KinorbError("the simulator writes only Level-1B files, of GRACE or of GRACE-FO")
    for wanted in downloads:
        listed = [
            one.listed for one in wanted.candidates if not one.login and is_remote(one.listed)
        ]
        if listed and (content := _simulate_content(layout, wanted)):
            target = Path(move_address(listed[0], {"*": str(folder)}))
            publish({target: _compress(target.name, content)})
    publish({folder / "README": _README.encode()})


def _simulate_content(layout: Layout, wanted: Download) -> bytes:
    """Return a file's simulated content, which is empty for the optional station files."""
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


def _compress(name: str, content: bytes) -> bytes:
    """Compress content as the suffix of its file's name says."""
    if name.endswith((".gz", ".tgz")):
        return gzip.compress(content, compresslevel=1, mtime=0)
    return ncompress.compress(content) if name.endswith(".Z") else content
