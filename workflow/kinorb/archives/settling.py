"""Whether what a campaign holds still answers what its sources ask. No network, and no writing."""

import os
import re
from collections.abc import Iterable
from pathlib import Path
from urllib.parse import urlsplit

from kinorb.archives.network import Network, PassedOverError, open_candidates
from kinorb.archives.receipts import Receipt, file_sha256
from kinorb.archives.sources import Candidate, Download


def settled(wanted: Download, network: Network) -> Receipt | None:
    """The receipt of a file that is in place, or known to be lacking; else None."""
    receipt = Receipt.of(wanted.path)
    if receipt is None or not receipt.looks_intact(wanted.path):
        return None
    holds = still_lacking if receipt.lacking else _still_the_source
    return receipt if holds(receipt, wanted, network) else None


def still_lacking(receipt: Receipt, wanted: Download, network: Network) -> bool:
    """Every mirror that is open now has said no."""
    if receipt.unreachable:
        return False
    candidates, closed = open_candidates(wanted, network)
    if not candidates:
        return any(isinstance(why, PassedOverError) for why in closed.values())
    if local_stamps(candidates) != receipt.local:
        return False
    remote = [one for one in candidates if one.is_remote]
    if receipt.absent is None:
        return _names_all(receipt, wanted, remote)
    answered = set(receipt.absent)
    if receipt.behind_login and not network.has_login():
        answered |= set(receipt.behind_login)
    return all(question(one) in answered for one in remote)


def question(candidate: Candidate) -> str:
    return candidate.key + candidate.sha256[:16]


def local_stamps(candidates: Iterable[Candidate]) -> dict[str, str]:
    """For each local file that exists, what changes whenever it is written or replaced."""
    stamps = {}
    for one in candidates:
        if not one.is_remote:
            try:
                found = os.stat(one.address)  # noqa: PTH116 (a Path costs more than the call)
            except (OSError, ValueError):
                continue
            stamps[one.address] = f"{found.st_size} {found.st_mtime_ns} {found.st_ctime_ns}"
    return stamps


def _still_the_source(receipt: Receipt, wanted: Download, network: Network) -> bool:
    """Its address is among the candidates, and no local file before it is new or changed."""
    for one in wanted.candidates:
        stamp = local_stamps([one]).get(one.address)
        unchanged = stamp is not None and stamp == receipt.local.get(one.address)
        if receipt.is_from(one):
            if one.is_remote or unchanged:
                return True
            return file_sha256(Path(one.address)) == receipt.sha256
        if stamp and not unchanged and one.host not in network.passed_over:
            return False
    return False


def _names_all(receipt: Receipt, wanted: Download, remote: list[Candidate]) -> bool:
    """Version 0.1 noted only the file's name and, in its sentence, the servers that lacked it."""
    sentence = re.match(r"(?:not found|no sound copy) in (.*?)(?:: |$)", receipt.lacking)
    servers = sentence[1].split(", ") if sentence else []
    is_named = any(one.name == receipt.name for one in wanted.candidates)
    return is_named and all(urlsplit(one.address).netloc in servers for one in remote)
