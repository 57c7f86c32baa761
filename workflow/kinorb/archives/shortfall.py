"""Describe a campaign's missing files in a few lines, each with its remedy."""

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
    """A group of files of one product that are missing for one reason."""

    text: str  # whole sentences, without the command
    downloads: tuple[Download, ...]
    needed: bool  # not optional, and not just of the days next to the span
    fails: bool  # needed, and a host that may have them failed to answer
    refresh: bool  # REFRESH mends it; otherwise running again does, after what `text` says


def shortfall(
    downloads: Iterable[Download], network: Network, *, twin_ranges: bool = True
) -> list[Gap]:
    """Group the missing files by product and kind of cause; groups that fail the run come first.

    A file that was never asked for is not counted. With `twin_ranges`, the needed tarballs that
    were kept without their K-band ranges (KBR1B) make a group too.
    """
    groups: dict[tuple[str, bool, bool], dict[Download, Receipt]] = defaultdict(dict)
    without_ranges = []
    for one in sorted(distinct(downloads), key=lambda one: one.time_ns):
        receipt = Receipt.of(one.path)
        if receipt and receipt.lacking:
            groups[one.role, one.needed, receipt.unreachable][one] = receipt
        elif receipt and receipt.dropped_twin_ranges and one.needed and twin_ranges:
            without_ranges.append(one)
    gaps = [_build_gap(receipts, network) for receipts in groups.values()]
    if without_ranges:
        text = (
            f"{_describe_files(without_ranges)}: kept without KBR1B, so there is no K-band check."
        )
        gaps.append(Gap(text, tuple(without_ranges), needed=True, fails=False, refresh=True))
    return sorted(gaps, key=lambda gap: (not gap.fails, not gap.needed))


def _build_gap(receipts: Mapping[Download, Receipt], network: Network) -> Gap:
    """Describe one product's missing files, which are all unreachable or all not found.

    `network` tells which mirrors were skipped or need a login, so that the text can name them.
    """
    files = tuple(receipts)
    first, subject = files[0], _describe_files(files)
    faults = {host: cause for one in receipts.values() for host, cause in one.faults.items()}
    if faults:
        text = f"{subject}: could not be fetched. {describe_faults(faults, files)}"
        return Gap(text, files, first.needed, fails=first.needed, refresh=not first.needed)
    causes = list(dict.fromkeys(one.lacking for one in receipts.values()))
    cause = causes[0] if len(causes) == 1 else f"{causes[0]}, among other causes"
    text = f"{subject}: {cause}."
    candidates, closed = open_candidates(first, network)
    for kind, why in (
        (PassedOverError, "Skipped under `hosts`"),
        (NoLoginError, "Not asked without an Earthdata login"),
    ):
        hosts = dict.fromkeys(one.host for one, error in closed.items() if isinstance(error, kind))
        if hosts and (first.needed or kind is PassedOverError):
            text += f" {why}: {', '.join(hosts)}."
    # A run sees by itself a local file that has appeared, and a host that is allowed again.
    refresh = any(one.is_remote for one in candidates)
    return Gap(text, files, first.needed, fails=False, refresh=refresh)


def describe_faults(faults: Mapping[str, str], files: Sequence[Download]) -> str:
    """Return sentences that give each failing host with its cause, and any advice that applies.

    `faults` has the cause by host. `files` are the downloads that failed; they are not named, and
    only select the advice. If none is needed, it says that later runs do not ask again. Otherwise
    it suggests skipping their failing hosts, except where a proxy is to blame.
    """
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


def describe_days(files: Sequence[Download]) -> str:
    """Return the files' days or months as a list, or as a range if they are many."""
    width = len("2008-02" if files[0].role == "normal_points" else "2008-02-01")
    days = sorted({iso(one.time_ns)[:width] for one in files})
    return ", ".join(days) if len(days) <= _DAYS_NAMED else f"between {days[0]} and {days[-1]}"


def _describe_files(files: Sequence[Download]) -> str:
    """Return a label such as "clocks, 2 files (2008-02-03, 2008-02-04)"."""
    first = files[0]
    notes = [] if first.role in (*UNDATED_ROLES, "antex") else [describe_days(files)]
    if first.role in OPTIONAL_ROLES:
        notes.append("optional")
    elif not first.needed:
        notes.append("outside the span")
    label = first.role if len(files) == 1 else f"{first.role}, {len(files)} files"
    return f"{label} ({'; '.join(notes)})" if notes else label
