"""Put a campaign's files in place: from the store if it has them, else from their mirrors."""

import uuid
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from multiprocessing.pool import ThreadPool
from typing import TypeVar

from kinorb.archives.fetch import Fetch
from kinorb.archives.hosts import Hosts
from kinorb.archives.network import Network
from kinorb.archives.receipts import Receipt
from kinorb.archives.series_check import missing_if_too_many, series_error
from kinorb.archives.settling import settled
from kinorb.archives.shortfall import shortfall
from kinorb.archives.sources import SERIES_ROLES, Download, distinct, short_hash
from kinorb.archives.store import FileKeptError, Slot, store_of
from kinorb.errors import KinorbError, warn

Result = TypeVar("Result")


def obtain(
    downloads: Iterable[Download],
    network: Network,
    *,
    connections: int,
    run_id: str,
    verify: bool = False,
    whole_month: bool = True,
    anew: bool = False,
) -> None:
    """Put each file in place with its receipt, or write a receipt that says why it is missing.

    The ANTEX, orbits and clocks come first. If they are a `whole_month`'s and too many of them are
    missing, KinorbError is raised and the rest is not fetched. With `verify`, files that are in
    place are hashed. With an empty `run_id`, the call is a run of its own.

    With `anew`, the mirrors are asked even for a file that is in place or in the store. A sound
    copy is kept if they no longer have the file, and also if they do not answer, which raises
    KinorbError. So does a file that the user has put in place of a download.

    `connections` is the number of files that are fetched at a time. Calls with the same `run_id`
    share what they learn of failing hosts.
    """
    if not (wanted := distinct(downloads)):
        return
    run_id = run_id or uuid.uuid4().hex
    hosts = Hosts(store_of(wanted[0]), run_id)
    receipts: dict[Download, Receipt] = {}

    def place_all(batch: Sequence[Download], *, ask_again: bool = False) -> None:
        """Place these files and record their receipts, then warn of the hosts that failed."""

        def place(one: Download) -> Receipt:
            if anew and not ask_again:
                return _place_anew(one, network, hosts)
            return _place(one, network, hosts, verify=verify, ask_again=ask_again)

        # In another order in each run, so that a few bad files cannot always get a host given up.
        order = sorted(batch, key=lambda one: (not one.needed, short_hash(f"{run_id}{one.path}")))
        receipts.update(_map_in_threads(place, order, connections))
        of_this_run = [receipts[one] for one in batch if receipts[one].run_id == run_id]
        hosts.warn_once({host: why for one in of_this_run for host, why in one.faults.items()})

    with _explain_write_errors():
        hosts.forget_old_runs()
        place_all([one for one in wanted if one.role in SERIES_ROLES])
        if whole_month:
            for role in SERIES_ROLES:
                # Never stop for a "no" that was given to an earlier run.
                place_all(missing_if_too_many(role, receipts), ask_again=True)
                if missing := missing_if_too_many(role, receipts):
                    raise series_error(missing, receipts, network)
        place_all([one for one in wanted if one.role not in SERIES_ROLES])
    newly_missing = [one for one in wanted if one.needed and receipts[one].run_id == run_id]
    for gap in shortfall(newly_missing, network):
        if not gap.fails:  # the warning of its host says enough
            warn(gap.text)


def _place(
    wanted: Download, network: Network, hosts: Hosts, *, verify: bool, ask_again: bool
) -> Receipt:
    """Put one file in place, unless it is there or known to be missing, and return its receipt.

    With `verify`, a file that is in place must also have its receipt's hash. With `ask_again`, it
    is not enough that an earlier run has found the file missing.
    """

    def standing_receipt() -> Receipt | None:
        """Return the file's receipt if nothing needs to be done."""
        receipt = settled(wanted, network)
        if receipt and not receipt.lacking:
            return None if verify and not receipt.matches(wanted.path) else receipt
        if receipt and not ask_again:
            return receipt
        # Two jobs of a run may share a file. It must not change after the first has read it.
        old = Receipt.of(wanted.path)
        is_of_this_run = old and old.run_id == hosts.run_id and old.looks_intact(wanted.path)
        return old if is_of_this_run else None

    if receipt := standing_receipt():
        return receipt
    slot = Slot(wanted)
    with slot.lock():
        if receipt := standing_receipt():
            return receipt
        slot.adopt_campaign_copies()
        if receipt := slot.link_first_stored(network):
            return receipt
        if not ask_again and (receipt := slot.mark_if_known_missing(network)):
            return receipt
        receipt = Fetch(slot, network, hosts).try_mirrors().place(slot)
    _print_answer(receipt)
    return receipt


def _place_anew(wanted: Download, network: Network, hosts: Hosts) -> Receipt:
    """Ask the mirrors for one file even if it is there, and return the receipt that then holds.

    If no mirror gives the file, a sound earlier copy stays. If a host failed to answer,
    FileKeptError is then raised.
    """
    receipt, answer = _fetch_anew(wanted, network, hosts)
    if receipt.lacking or not answer.lacking:
        _print_answer(answer)
    elif answer.unreachable:
        raise FileKeptError(f"{wanted.path}: {answer.lacking}. The earlier copy is kept.")
    else:
        _print_line(f"{wanted.path}: {answer.lacking}. The earlier copy is kept.")
    return receipt


def _fetch_anew(wanted: Download, network: Network, hosts: Hosts) -> tuple[Receipt, Receipt]:
    """Ask the mirrors for a file, and put their answer in place unless what is there is as good.

    Return the receipt that is in place afterwards, and the receipt of the mirrors' answer.
    """
    slot = Slot(wanted)
    with slot.lock():
        slot.adopt_campaign_copies()
        held = settled(wanted, network)
        if not (held and not held.lacking and held.matches(wanted.path)):
            known_missing = held if held and held.lacking else None
            held = slot.link_first_stored(network) or known_missing
        outcome = Fetch(slot, network, hosts, anew=True).try_mirrors()
        if held and _is_as_good(held, outcome.receipt):
            return held, outcome.receipt
        return outcome.place(slot), outcome.receipt


def _is_as_good(held: Receipt, answer: Receipt) -> bool:
    """Return whether what a campaign holds should stay, given the mirrors' new answer.

    A file stays if the answer has the same content, or no file. A record that the file is missing
    stays only if all hosts answered then, and one failed now.
    """
    if held.lacking:  # a "no" says more than a host's silence
        return answer.unreachable and not held.unreachable
    return bool(answer.lacking) or answer.has_same_content(held)


def refresh_all(
    downloads: Iterable[Download], network: Network, connections: int, *, lacking: bool = False
) -> bool:
    """Ask the mirrors for each file again, and replace those whose content has changed.

    With `lacking`, ask only for files that are missing, damaged, not yet fetched, or kept without
    their KBR1B. Return False if a host that may have one of the files did not answer.
    """
    if not (wanted := distinct(downloads)):
        return True
    hosts = Hosts(store_of(wanted[0]), uuid.uuid4().hex)

    def refresh(one: Download) -> str:
        return _refresh(one, network, hosts, only_missing=lacking)

    counts: Counter[str] = Counter()
    try:
        with _explain_write_errors():
            for _, outcome in _map_in_threads(refresh, wanted, connections):
                counts[outcome] += 1
    finally:  # what was replaced before an error must be told too
        if counts:
            print(", ".join(f"{count} {outcome}" for outcome, count in sorted(counts.items())))
        if counts.keys() & {"fetched", "replaced", "mended"}:
            print("Run snakemake to redo what depends on the new files.")
    return not counts["failed"]


def _refresh(wanted: Download, network: Network, hosts: Hosts, *, only_missing: bool) -> str:
    """Refresh one file, and return the words under which the summary counts it."""
    old = Receipt.of(wanted.path)
    was_sound = old is not None and not old.lacking and old.matches(wanted.path)
    if only_missing and old and was_sound and not old.dropped_twin_ranges:
        return "skipped"
    receipt, answer = _fetch_anew(wanted, network, hosts)
    if answer.unreachable:
        _print_line(f"{wanted.path}: {answer.lacking}")
        return "failed"
    if receipt.lacking:
        return "still missing" if old and old.lacking else "missing"
    if old and receipt.identity == old.identity:
        if answer.lacking:
            return "gone from the archives but kept"
        return "unchanged" if was_sound else "mended"
    outcome = "replaced" if old else "fetched"
    _print_line(f"{wanted.path}: {outcome} from {receipt.address}")
    return outcome


def _map_in_threads(
    work: Callable[[Download], Result], downloads: Sequence[Download], threads: int
) -> Iterator[tuple[Download, Result]]:
    """Yield each download with the result of `work` on it, in the order in which they finish.

    A FileKeptError does not stop the others: all of them are raised as one at the end.
    """

    def attempt(one: Download) -> tuple[Download, Result | FileKeptError]:
        try:
            return one, work(one)
        except FileKeptError as error:
            return one, error

    if not downloads:
        return
    messages = []
    # This pool, unlike concurrent.futures, does not wait for a stalled transfer after Ctrl-C.
    with ThreadPool(min(threads, len(downloads))) as pool:
        for one, result in pool.imap_unordered(attempt, downloads):
            if isinstance(result, FileKeptError):
                messages.append(str(result))
            else:
                yield one, result
    if messages:
        raise FileKeptError("\n".join(sorted(messages)))


def _print_answer(receipt: Receipt) -> None:
    """Print a file's size and address, or why it is missing."""
    answer = receipt.lacking or f"{receipt.bytes / 1e6:.1f} MB from {receipt.address}"
    _print_line(f"{receipt.name}: {answer}")


def _print_line(text: str) -> None:
    """Print a line in one piece, so that no other thread's text comes before its end."""
    print(f"{text}\n", end="")


@contextmanager
def _explain_write_errors() -> Iterator[None]:
    """Turn an OSError, as of a read-only folder or a full disk, into a KinorbError."""
    try:
        yield
    except OSError as error:
        place = error.filename or "a download"
        raise KinorbError(f"{place}: cannot be written: {error.strerror}") from None
