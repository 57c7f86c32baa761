"""Get one file from the first mirror that has a sound copy, or find out why there is none."""

import time
from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

from kinorb.archives.content import accept_file, check_listed_checksum, reject_web_page
from kinorb.archives.hosts import Hosts, Trouble
from kinorb.archives.network import (
    AbsentError,
    CertificateError,
    DamagedError,
    DownError,
    LoginError,
    Network,
    NoLoginError,
    PassedOverError,
    PassingError,
    SilenceError,
    TransferError,
    open_candidates,
)
from kinorb.archives.receipts import Receipt, kept_path
from kinorb.archives.settling import local_stamps, question
from kinorb.archives.sources import Candidate, strip_query
from kinorb.archives.store import Slot
from kinorb.archives.transfer import Client

_LONGEST_WAIT_S = 300.0
_MOST_ROUNDS = 1000  # of attempts that each add some bytes


class Outcome(NamedTuple):
    """The result of asking the mirrors: a receipt, and where the content is if there is any."""

    receipt: Receipt
    stored_as: Candidate | None = None  # if the file is in the store
    content: bytes = b""  # otherwise

    def place(self, slot: Slot) -> Receipt:
        """Make this the campaign's file, and return its receipt."""
        if self.stored_as is None:
            return slot.write(self.content, self.receipt)
        with slot.lock_address(self.stored_as):
            return slot.link_from_store(self.stored_as, self.receipt)


class Fetch:
    """The attempts to get one file from its mirrors.

    With `anew`, a mirror is asked even if the store has its file.
    """

    def __init__(self, slot: Slot, network: Network, hosts: Hosts, *, anew: bool = False) -> None:
        self._slot, self._network, self._hosts, self._anew = slot, network, hosts, anew
        self._client = Client(network)
        self._open, self._errors = open_candidates(slot.wanted, network)
        self._local = local_stamps(self._open)
        self._failures: Counter[Candidate] = Counter()
        self._bytes_held: Counter[Candidate] = Counter()

    def try_mirrors(self) -> Outcome:
        """Try each mirror until one gives the file, or return a receipt that says why none did.

        Hosts in trouble come last. Mirrors whose fault may pass are tried again after a wait.
        """
        pending = sorted(self._open, key=lambda one: self._hosts.trouble(one) is not None)
        for _ in range(_MOST_ROUNDS):
            again: list[Candidate] = []
            unanswered: dict[str, Candidate] = {}  # by server: its other names share that fate
            for candidate in self._select_worth_asking(pending):
                if first := unanswered.get(candidate.server):
                    self._errors[candidate] = self._errors[first]
                    self._failures[candidate] = self._failures[first]
                    if first in again:
                        again.append(candidate)
                    continue
                trouble = self._hosts.trouble(candidate)
                try:
                    return self._attempt(candidate)
                except TransferError as error:
                    self._errors[candidate] = error
                    try_again = self._record_failure(candidate, error, trouble)
                    if try_again:
                        again.append(candidate)
                    if isinstance(error, DownError | SilenceError):
                        unanswered[candidate.server] = candidate
            if not (pending := list(self._select_worth_asking(again))):
                break
            self._wait_before_retry(pending)
        return Outcome(self._missing_receipt())

    def _select_worth_asking(self, candidates: list[Candidate]) -> Iterator[Candidate]:
        """Yield the candidates that are worth asking now, and record why the others are not.

        A candidate is skipped if its server has denied having the file, or its host is given up for
        this run. A file that is not needed also skips a host whose last attempt timed out, unless
        its own transfer is making progress.
        """
        for candidate in candidates:
            trouble = self._hosts.trouble(candidate)
            is_growing = self._bytes_held[candidate] and not self._failures[candidate]
            is_patient = self._slot.wanted.needed or is_growing
            if self._is_known_absent(candidate):
                continue
            if trouble and (trouble.dead or (trouble.silent and not is_patient)):
                self._errors[candidate] = TransferError(trouble.cause)
            else:
                yield candidate

    def _is_known_absent(self, candidate: Candidate) -> bool:
        """Return whether the server has denied having the file, over either HTTP or HTTPS."""
        return any(
            isinstance(error, AbsentError) and question(one) == question(candidate)
            for one, error in self._errors.items()
        )

    def _attempt(self, candidate: Candidate) -> Outcome:
        """Try one candidate once, and return the file or raise TransferError.

        A remote file is put into the store. If the store has it already, the mirror is not asked,
        unless `anew` is set.
        """
        if not candidate.is_remote:
            content, receipt = self._download(candidate)
            return Outcome(replace(receipt, local=self._local), content=content)
        with self._slot.lock_address(candidate):
            stored = None if self._anew else self._slot.stored_receipt(candidate)
            if stored is None:
                stored = self._slot.put_in_store(candidate, *self._download(candidate))
                self._hosts.record_answer(candidate)
        return Outcome(replace(stored, local=self._local), candidate)

    def _download(self, candidate: Candidate) -> tuple[bytes, Receipt]:
        """Transfer and check one file, and return the content to keep with its receipt."""
        wanted = self._slot.wanted
        content, known_whole = self._client.get(candidate.address, kept_path(wanted.path).parent)
        if candidate.is_remote:
            reject_web_page(candidate, content[:16384], self._client.redirected_to)
        if candidate.checksums:
            with suppress(AbsentError, NoLoginError):
                listing = self._client.read_small_file(f"{candidate.folder}/{candidate.checksums}")
                check_listed_checksum(candidate, content, listing)
        return accept_file(candidate, wanted.role, content, known_whole=known_whole)

    def _record_failure(
        self, candidate: Candidate, error: TransferError, earlier: Trouble | None
    ) -> bool:
        """Record a failed attempt, and return whether to try the candidate again.

        `earlier` is what was known of the host before the attempt.
        """
        if not candidate.is_remote:
            return False
        if isinstance(error, LoginError | CertificateError):
            self._hosts.record_failure(candidate, error, given_up=True)
            return False
        if not isinstance(error, PassingError):
            self._hosts.record_answer(candidate)
            return False
        if error.bytes_held > self._bytes_held[candidate]:  # progress is no failure
            self._bytes_held[candidate], self._failures[candidate] = error.bytes_held, 0
            self._hosts.record_failure(candidate, error, given_up=False)  # other files try it last
            return True
        self._failures[candidate] += 1
        again = self._failures[candidate] <= self._network.retries
        if isinstance(error, DamagedError):
            self._hosts.record_answer(candidate)
            return again
        # Silence costs a whole time-out, so a host gets only one more chance after it.
        if isinstance(error, SilenceError) and earlier and earlier.silent:
            again = False
        self._hosts.record_failure(candidate, error, given_up=not again)
        return again

    def _wait_before_retry(self, pending: list[Candidate]) -> None:
        """Sleep for a time that doubles with each failure, or as long as a server asks.

        The wait is at most five minutes, and is announced with the first pending candidate's error.
        """
        first, errors = pending[0], [self._errors[one] for one in pending]
        failures = min(self._failures[one] for one in pending)
        asked_s = max(error.wait_s for error in errors if isinstance(error, PassingError))
        wait_s = max(self._network.backoff_s * 2 ** (failures - 1) if failures else 0, asked_s)
        wait_s = min(wait_s, _LONGEST_WAIT_S)
        print(f"{strip_query(first.address)}: {errors[0]}; trying again in {wait_s:g} s")
        time.sleep(wait_s)

    def _missing_receipt(self) -> Receipt:
        """Return the receipt of a file that no mirror gave, with what each of them answered."""

        def failed_with(*kinds: type[TransferError]) -> list[Candidate]:
            return [one for one, error in self._errors.items() if isinstance(error, kinds)]

        absent, behind_login = failed_with(AbsentError, DamagedError), failed_with(NoLoginError)
        passed_over = failed_with(PassedOverError)
        excused = absent + passed_over + list(filter(self._is_known_absent, self._open))
        # A mirror behind a login is a fault only if there is no other to ask.
        if len(self._errors) > len(behind_login):
            excused += behind_login
        faults = self._causes_by_host([one for one in self._errors if one not in excused])
        places = ", ".join(dict.fromkeys(one.place for one in absent))
        if faults:
            why = "; ".join(f"{host}: {cause}" for host, cause in faults.items())
            why = f"could not be fetched ({why})"
        elif damaged := failed_with(DamagedError):
            why = f"no sound copy in {places}: {self._errors[damaged[0]]}"
        elif absent:
            why = f"not found in {places}"
        else:
            why = "every mirror is skipped under `hosts`, or needs a login"
        unanswered = [one for one in self._open if one not in excused + behind_login]
        return Receipt(
            name=(self._open or self._slot.wanted.candidates)[0].name,
            lacking=why,
            local=self._local,
            absent=[question(one) for one in absent],
            behind_login=[question(one) for one in behind_login],
            unanswered=[question(one) for one in unanswered],
            faults=faults,
            run_id=self._hosts.run_id,
        )

    def _causes_by_host(self, failed: list[Candidate]) -> dict[str, str]:
        """Return each host's last error, or that of each protocol if it was asked over two."""
        by_server: dict[str, dict[str, str]] = defaultdict(dict)
        for one in failed:
            by_server[one.place][one.server] = str(self._errors[one])
        return {
            host: "; ".join(dict.fromkeys(causes.values())) for host, causes in by_server.items()
        }
