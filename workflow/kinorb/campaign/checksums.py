"""Checksum files, which stand for the downloads in Snakemake's graph.

Each holds the hash of a download's content, or why the file is missing. The download itself is no
rule's output, because Snakemake would delete it before it has been fetched anew.
"""

from collections.abc import Iterable
from pathlib import Path

from kinorb.archives.receipts import LACKING, Receipt
from kinorb.archives.settling import why_unsettled
from kinorb.archives.sources import Download
from kinorb.campaign import simulation
from kinorb.campaign.layout import Layout
from kinorb.errors import KinorbError
from kinorb.pipeline.files import publish


def read_if_there(path: Path) -> str:
    """Return a file's text, or an empty text if it cannot be read."""
    try:
        return path.read_text(encoding="utf-8", errors="replace")
    except OSError:
        return ""


def write_checksums(layout: Layout, downloads: Iterable[Download]) -> None:
    """Bring the checksum files in line with the receipts, leaving those alone that already are.

    Raises `KinorbError` rather than replace a needed file's hash because its host is down.
    """
    contents = {}
    for wanted in downloads:
        path, receipt = layout.checksum_file(wanted), Receipt.of(wanted.path)
        if receipt is None:
            continue
        old, new = read_if_there(path), _checksum_line(receipt)
        if receipt.unreachable and wanted.needed and old and not old.startswith(LACKING):
            raise KinorbError(
                f"{wanted.path} {receipt.lacking}. The results that were made from it stay as they "
                f"are. Run again when the host answers; to go on without it, delete {path}"
            )
        if old != new:
            contents[path] = new.encode()
    publish(contents)


def why_due(layout: Layout, wanted: Download) -> str:
    """Return why a download's job must run though its checksum file is there, or an empty text."""
    if not (line := read_if_there(layout.checksum_file(wanted))):
        return "its checksum file is empty" if layout.checksum_file(wanted).exists() else ""
    if layout.config.simulate and not simulation.is_current(layout, wanted):
        return "it is to be simulated anew"
    if cause := why_unsettled(wanted, layout.network):
        return cause
    receipt = Receipt.of(wanted.path)
    return "" if receipt and line == _checksum_line(receipt) else "it has been replaced"


def require_needed_files(layout: Layout) -> None:
    """Raise `KinorbError` if the hosts of a file that the campaign needs did not answer."""
    receipts = (Receipt.of(one.path) for one in layout.downloads() if one.needed)
    if count := sum(receipt.unreachable for receipt in receipts if receipt):
        raise KinorbError(f"needed files that could not be fetched: {count}")


def _checksum_line(receipt: Receipt) -> str:
    """Return what a checksum file holds for this receipt: a hash, or why the file is missing."""
    # Hosts fail in any order and in many ways, and that must not count as a change.
    why_missing = "unreachable" if receipt.unreachable else receipt.lacking
    return f"{receipt.identity} {why_missing}".strip() + "\n"
