"""Write the files that a campaign would download, each as HOST/PATH of its first open mirror."""

import gzip
from pathlib import Path

import ncompress

from kinorb.archives.sources import antenna_model, rehosted
from kinorb.campaign.config import validated
from kinorb.campaign.job import Job
from kinorb.campaign.layout import Layout, month_span
from kinorb.errors import KinorbError
from kinorb.formats.cstg import write_cstg
from kinorb.formats.level1b import write_level1b
from kinorb.formats.records import SIMULATED
from kinorb.formats.source import write_tar
from kinorb.geodesy.time import DAY_NS, iso
from kinorb.pipeline.files import publish
from kinorb.simulate import laser, products, receiver, truth

_TWINS = ("grace-a", "grace-b")
_INSTRUMENTS = {"GPS1B": receiver.gps1b, "GNV1B": receiver.gnv1b, "SCA1B": receiver.sca1b}
_README = f"{SIMULATED}. Nothing in this folder is real data. GNV1B holds the true orbits.\n"


def simulate(job: Job) -> None:
    write_archive(Layout(validated(job.params["config"])), job.path("out").parent)


def write_archive(layout: Layout, folder: Path) -> None:
    if set(layout.satellites) - set(_TWINS) or layout.has("observations"):
        raise KinorbError("the simulator writes only Level-1B files, of grace-a and grace-b")
    for path in layout.download_paths:
        download = layout.download(path, rehost=False)
        addresses = [
            one.address for one in download.candidates if not one.login and "://" in one.address
        ]
        if addresses and (content := _content(layout, *layout.subject(path))):
            target = Path(rehosted(addresses[0], {"*": str(folder)}))
            publish({target: _packed(target.name, content)})
    publish({folder / "README": _README.encode()})


def _content(layout: Layout, role: str, time_ns: int, satellite: str) -> bytes:
    """Nothing for the optional station files, which a campaign then names as not applied."""
    model, day_ns = antenna_model(time_ns), time_ns - time_ns % DAY_NS
    match role:
        case "level1b":
            return _level1b(layout, day_ns)
        case "orbits":
            return products.orbit_file(day_ns, model)
        case "clocks":
            return products.clock_file(day_ns, model)
        case "antex":
            return products.antex_file(model)
        case "stations" | "eccentricities":
            return laser.stations_file()
        case "normal_points":
            (first_ns, last_ns), (start_ns, end_ns) = (
                month_span(iso(time_ns)[:7]),
                layout.config.span_ns,
            )
            span_ns = max(first_ns, start_ns - DAY_NS), min(last_ns, end_ns)
            twin = layout.config.satellite(satellite)
            points = laser.normal_points(twin, truth.twin_orbit(twin, start_ns), span_ns)
            return write_cstg(points) if len(points) else b""
    return b""


def _level1b(layout: Layout, day_ns: int) -> bytes:
    """A day of margin has only the hours next to the campaign."""
    start_ns, end_ns = layout.config.span_ns
    span_ns = max(day_ns, start_ns - DAY_NS // 12), min(day_ns + DAY_NS, end_ns + DAY_NS // 12)
    members = []
    for twin in map(layout.config.satellite, _TWINS):
        for product, instrument in _INSTRUMENTS.items():
            name = f"{product}_{iso(day_ns)[:10]}_{twin.level1b_letter}_02"
            records = instrument(twin, truth.twin_orbit(twin, start_ns), span_ns)
            content = write_level1b(product, records, name=f"{name}.dat", agency=SIMULATED)
            report = f"{name}.dat {len(records)}\n".encode()
            members += [(f"{name}.dat", content), (f"{name}.rpt", report)]
    return write_tar(members)


def _packed(name: str, content: bytes) -> bytes:
    if name.endswith(".gz"):
        return gzip.compress(content, compresslevel=1, mtime=0)
    return ncompress.compress(content) if name.endswith(".Z") else content
