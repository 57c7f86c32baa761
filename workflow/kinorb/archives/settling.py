"""Tell whether a campaign's file is settled: in place or known to be missing, for today's sources.

Nothing here uses the network or writes a file.
"""

import os
import re
from collections.abc import Iterable
from pathlib import Path
from urllib.parse import urlsplit

from kinorb.archives.network import Network, PassedOverError, open_candidates
from kinorb.archives.receipts import Receipt, file_sha256
from kinorb.archives.sources import RENAMED_HOSTS, Candidate, Download

_NO_ANSWER = "its host did not answer"
_LOCAL_SOURCE_CHANGED = "its local source has changed"
_SOURCES_CHANGED = "its sources have changed"


def settled(wanted: Download, network: Network) -> Receipt | None:
    """Return the receipt of a file that is in place or known to be missing, or else None."""
    receipt = Receipt.of(wanted.path)
    return None if _why_unsettled(receipt, wanted, network) else receipt


def why_unsettled(wanted: Download, network: Network) -> str:
    """Return a clause that tells the user why a file must be fetched, or "" if it is settled."""
    return _why_unsettled(Receipt.of(wanted.path), wanted, network)


def _why_unsettled(receipt: Receipt | None, wanted: Download, network: Network) -> str:
    if receipt is None:
        return "it has not been fetched"
    if not receipt.looks_intact(wanted.path):
        return "its copy is gone or was changed"
    if receipt.lacking:
        return why_ask_again(receipt, wanted, network)
    return _why_outdated(receipt, wanted, network)


def why_ask_again(receipt: Receipt, wanted: Download, network: Network) -> str:
    """Return why a missing file is worth asking for again, or "" if it is not.

    It is not if every mirror that may be asked now has denied having it, and no local source has
    changed. For a file that is not needed, it is enough that each mirror was asked, so that a host
    that stays down is not asked again in every run.
    """
    if receipt.unreachable and wanted.needed:
        return _NO_ANSWER
    candidates, closed = open_candidates(wanted, network)
    if not candidates:
        is_passed_over = any(isinstance(why, PassedOverError) for why in closed.values())
        return "" if is_passed_over or receipt.unreachable else _SOURCES_CHANGED
    if local_stamps(candidates) != receipt.local:
        return _LOCAL_SOURCE_CHANGED
    remote = [one for one in candidates if one.is_remote]
    if receipt.absent is None:
        were_asked = _were_asked_by_first_release(receipt, wanted, remote)
    else:
        were_asked = _were_asked(receipt, wanted, remote, network)
    return "" if were_asked else _SOURCES_CHANGED


def question(candidate: Candidate) -> str:
    """Return the text by which a receipt records that a candidate was asked for its file.

    It is the hash of the address, followed by the start of the file's pinned SHA-256 if any.
    """
    return candidate.key + candidate.sha256[:16]


def local_stamps(candidates: Iterable[Candidate]) -> dict[str, str]:
    """Return, for each local candidate that exists, a stamp that changes whenever the file does."""
    stamps = {}
    for one in candidates:
        if not one.is_remote:
            try:
                found = os.stat(one.address)  # noqa: PTH116 (a Path costs more than the call)
            except (OSError, ValueError):
                continue
            stamps[one.address] = f"{found.st_size} {found.st_mtime_ns} {found.st_ctime_ns}"
    return stamps


def _why_outdated(receipt: Receipt, wanted: Download, network: Network) -> str:
    """Return why a file that is in place no longer fits the configured sources, or "" if it does.

    It fits if its address is among the candidates or those of earlier releases, and no local file
    up to that address is new or changed.
    """
    sources = wanted.candidates + wanted.retired
    for one in sources:
        stamp = local_stamps([one]).get(one.address)
        unchanged = stamp is not None and stamp == receipt.local.get(one.address)
        if receipt.is_from(one):
            if one.is_remote or unchanged or file_sha256(Path(one.address)) == receipt.sha256:
                return ""
            return _LOCAL_SOURCE_CHANGED
        if stamp and not unchanged and one.host not in network.passed_over:
            is_listed = any(map(receipt.is_from, sources))
            return _LOCAL_SOURCE_CHANGED if is_listed else _SOURCES_CHANGED
    return _SOURCES_CHANGED


def _were_asked(
    receipt: Receipt, wanted: Download, remote: list[Candidate], network: Network
) -> bool:
    """Return whether a missing file's receipt records that each `remote` candidate was asked.

    A mirror that demanded a login counts as asked only while the user still has no login.
    """
    asked = {*(receipt.absent or ()), *(receipt.unanswered or ())}
    if receipt.unanswered is None:  # earlier releases recorded only the hosts that failed
        asked.update(question(one) for one in remote if one.place in receipt.faults)
    if receipt.behind_login and not network.has_login():
        asked.update(receipt.behind_login)
    # A host's answer for a retired address stands for the address that has taken its place.
    retired_hosts = [one.host for one in wanted.retired if question(one) in asked]
    answered_hosts = {RENAMED_HOSTS.get(host, host) for host in retired_hosts}
    return all(question(one) in asked or one.host in answered_hosts for one in remote)


def _were_asked_by_first_release(
    receipt: Receipt, wanted: Download, remote: list[Candidate]
) -> bool:
    """Return whether a receipt of version 0.1 names the file and the server of each candidate.

    That version recorded no questions, and named the servers only in its sentence for the user.
    """
    sentence = re.match(r"(?:not found|no sound copy) in (.*?)(?:: |$)", receipt.lacking)
    servers = sentence[1].split(", ") if sentence else []
    is_named = any(one.name == receipt.name for one in wanted.candidates + wanted.retired)
    return is_named and all(urlsplit(one.address).netloc in servers for one in remote)
