"""The archive of a campaign with `simulate: true`, written file by file as it is fetched."""

from importlib import import_module
from pathlib import Path

from kinorb.archives.sources import Download
from kinorb.campaign.code_hash import READING, digest, source_hash
from kinorb.campaign.layout import Layout, Span, month_span
from kinorb.geodesy.earth_orientation import orientation_digest
from kinorb.geodesy.time import DAY_NS, HOUR_NS, iso
from kinorb.pipeline.files import publish

_MARGIN_NS = 2 * HOUR_NS


def simulate_if_needed(layout: Layout, wanted: Download) -> None:
    """Write a file into the campaign's simulated archive, unless it is there and current."""
    if not is_current(layout, wanted):
        # The simulator builds on the campaign, and so the campaign cannot import it at the top.
        simulator = import_module("kinorb.simulate.archive")
        simulator.write_archive(layout, layout.simulated_archive, [wanted])
        publish({_hash_file(layout, wanted): _simulation_hash(layout, wanted).encode()})


def is_current(layout: Layout, wanted: Download) -> bool:
    """Return whether a file was simulated by today's code, for today's span and satellites."""
    try:
        return _hash_file(layout, wanted).read_text() == _simulation_hash(layout, wanted)
    except OSError:
        return False


def simulated_span(layout: Layout, wanted: Download) -> Span:
    """Return the part of a satellite's file to simulate: little more than the campaign reads."""
    start_ns, end_ns = layout.span_ns
    if wanted.role == "normal_points":
        first_ns, last_ns = month_span(iso(wanted.time_ns)[:7])
        return max(first_ns, start_ns - DAY_NS), min(last_ns, end_ns)
    first_ns, last_ns = start_ns - _MARGIN_NS, end_ns + _MARGIN_NS
    return max(wanted.time_ns, first_ns), min(wanted.time_ns + DAY_NS, last_ns)


def _simulation_hash(layout: Layout, wanted: Download) -> str:
    """Return the hash of all that a simulated file depends on: code, names, span and satellites."""
    values: list[object] = [source_hash(*READING, "simulate")]
    values += [one.listed for one in wanted.candidates]
    if wanted.role in ("level1b", "normal_points"):
        satellite_data = repr(layout.config.satellite_data)
        values += [simulated_span(layout, wanted), layout.span_ns[0], satellite_data]
        values.append(orientation_digest(*simulated_span(layout, wanted)))
    return digest(values)


def _hash_file(layout: Layout, wanted: Download) -> Path:
    """Return the file that holds the hash with which a download was last simulated."""
    return layout.simulated_archive / "made-with" / layout.name_of(wanted)
