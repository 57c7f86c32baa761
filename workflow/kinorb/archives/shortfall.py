"""A campaign's lacking files in a few lines, each with what mends it."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from kinorb.archives.network import (
    PROXY_FAULT,
    Network,
    NoLoginError,
    PassedOverError,
    open_candidates,
)
from kinorb.archives.receipts import Receipt
from kinorb.archives.sources import OPTIONAL_ROLES, UNDATED_ROLES, Download, distinct
from kinorb.geodesy.time import iso

REFRESH = "kinorb refresh --lacking"
_DAYS_NAMED = 3


@dataclass(frozen=True)
class Gap:
    """Files of one product that lack for one reason."""

    text: str  # whole sentences, without the command
    downloads: tuple[Download, ...]
    needed: bool  # not optional, and not just of the days next to the span
    fails: bool  # needed, and a host that may have them failed to answer
    refresh: bool  # REFRESH mends it; otherwise running again does, after what `text` says


def shortfall(
    downloads: Iterable[Download], network: Network, *, twin_ranges: bool = True
) -> list[Gap]:
    """Those that fail the run come first. A file that was never asked for is not among them.

    With `twin_ranges`, so are tarballs that were kept without their KBR1B.
    """
    groups: dict[tuple[str, bool, bool], dict[Download, Receipt]] = defaultdict(dict)
    without_ranges = []
    for one in sorted(distinct(downloads), key=lambda one: one.time_ns):
        receipt = Receipt.of(one.path)
        if receipt and receipt.lacking:
            groups[one.role, one.needed, receipt.unreachable][one] = receipt
        elif receipt and receipt.dropped_twin_ranges and one.needed and twin_ranges:
            without_ranges.append(one)
    gaps = [_gap(receipts, network) for receipts in groups.values()]
    if without_ranges:
        text = f"{_subject(without_ranges)}: kept without KBR1B, so there is no K-band check."
        gaps.append(Gap(text, tuple(without_ranges), needed=True, fails=False, refresh=True))
    return sorted(gaps, key=lambda gap: (not gap.fails, not gap.needed))


def _gap(receipts: Mapping[Download, Receipt], network: Network) -> Gap:
    files = tuple(receipts)
    first, subject = files[0], _subject(files)
    faults = {host: cause for one in receipts.values() for host, cause in one.faults.items()}
    if faults:
        text = f"{subject}: could not be fetched. {faults_text(faults, files)}"
        return Gap(text, files, first.needed, fails=first.needed, refresh=not first.needed)
    causes = list(dict.fromkeys(one.lacking for one in receipts.values()))
    text = f"{subject}: {causes[0]}{', among other causes' if causes[1:] else ''}."
    candidates, closed = open_candidates(first, network)
    for kind, why in (
        (PassedOverError, "Passed over under `hosts`"),
        (NoLoginError, "Not asked without an Earthdata login"),
    ):
        hosts = dict.fromkeys(one.host for one, error in closed.items() if isinstance(error, kind))
        if hosts and (first.needed or kind is PassedOverError):
            text += f" {why}: {', '.join(hosts)}."
    # A run sees by itself a local file that has appeared, and a host that is allowed again.
    refresh = any(one.is_remote for one in candidates)
    return Gap(text, files, first.needed, fails=False, refresh=refresh)


def faults_text(faults: Mapping[str, str], files: Sequence[Download]) -> str:
    causes: dict[str, list[str]] = defaultdict(list)
    for host, cause in faults.items():
        causes[cause].append(host)
    text = " ".join(f"{', '.join(hosts)}: {cause}." for cause, hosts in causes.items())
    named = {one.host for file in files for one in file.candidates}
    blamed = [host for host in faults if host in named and not faults[host].startswith(PROXY_FAULT)]
    if not any(file.needed for file in files):
        return f"{text} Later runs do not ask again for files that they can do without."
    if nulls := ", ".join(f"{host}: null" for host in blamed):
        return f"{text} Run again later or, if that lasts, set `hosts: {{{nulls}}}`."
    return text


def days_text(files: Sequence[Download]) -> str:
    width = len("2008-02" if files[0].role == "normal_points" else "2008-02-01")
    days = sorted({iso(one.time_ns)[:width] for one in files})
    return ", ".join(days) if len(days) <= _DAYS_NAMED else f"between {days[0]} and {days[-1]}"


def _subject(files: Sequence[Download]) -> str:
    first = files[0]
    notes = [] if first.role in (*UNDATED_ROLES, "antex") else [days_text(files)]
    if first.role in OPTIONAL_ROLES:
        notes.append("optional")
    elif not first.needed:
        notes.append("outside the span")
    count = f", {len(files)} files" if files[1:] else ""
    return f"{first.role}{count}" + (f" ({'; '.join(notes)})" if notes else "")
