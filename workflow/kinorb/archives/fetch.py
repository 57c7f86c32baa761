"""Get one file from the first mirror that has a sound copy, or find out why there is none."""

import time
from collections import Counter
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

from kinorb.archives.content import accepted, check_listed_sum, judge_page
from kinorb.archives.hosts import Hosts, Trouble
from kinorb.archives.network import (
    AbsentError,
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
from kinorb.archives.sources import Candidate, shown
from kinorb.archives.store import Slot
from kinorb.archives.transfer import Client

_LONGEST_WAIT_S = 300.0
_MOST_ROUNDS = 1000  # of attempts that each add some bytes


class Outcome(NamedTuple):
    receipt: Receipt
    stored_as: Candidate | None = None  # if the file is in the store
    content: bytes = b""  # otherwise

    def place(self, slot: Slot) -> Receipt:
        if self.stored_as is None:
            return slot.write(self.content, self.receipt)
        with slot.lock_address(self.stored_as):
            return slot.link_from_store(self.stored_as, self.receipt)


class Fetch:
    """With `anew`, a mirror is asked even if the store has its file."""

    def __init__(self, slot: Slot, network: Network, hosts: Hosts, *, anew: bool = False) -> None:
        self._slot, self._network, self._hosts, self._anew = slot, network, hosts, anew
        self._client = Client(network)
        self._open, self._errors = open_candidates(slot.wanted, network)
        self._local = local_stamps(self._open)
        self._failures: Counter[Candidate] = Counter()
        self._bytes_held: Counter[Candidate] = Counter()

    def try_mirrors(self) -> Outcome:
        """Each mirror in turn, those in trouble last; then again those whose fault may pass."""
        pending = sorted(self._open, key=lambda one: self._hosts.trouble(one) is not None)
        for _ in range(_MOST_ROUNDS):
            again: list[Candidate] = []
            unanswered: dict[str, Candidate] = {}  # by server: its other names share that fate
            for candidate in filter(self._is_worth_asking, pending):
                if first := unanswered.get(candidate.server):
                    self._errors[candidate] = self._errors[first]
                    self._failures[candidate] = self._failures[first]
                    again += [candidate] * (first in again)
                    continue
                trouble = self._hosts.trouble(candidate)
                try:
                    return self._attempt(candidate)
                except TransferError as error:
                    self._errors[candidate] = error
                    if self._note_failure(candidate, error, trouble):
                        again.append(candidate)
                    if isinstance(error, DownError | SilenceError):
                        unanswered[candidate.server] = candidate
            if not (pending := list(filter(self._is_worth_asking, again))):
                break
            self._wait(pending)
        return Outcome(self._lacking())

    def _is_worth_asking(self, candidate: Candidate) -> bool:
        """A file that can be done without does not wait for a host that has been silent."""
        trouble = self._hosts.trouble(candidate)
        is_growing = self._bytes_held[candidate] and not self._failures[candidate]
        is_patient = self._slot.wanted.needed or is_growing
        if trouble and (trouble.dead or (trouble.silent and not is_patient)):
            self._errors[candidate] = TransferError(trouble.cause)
            return False
        return True

    def _attempt(self, candidate: Candidate) -> Outcome:
        if not candidate.is_remote:
            content, receipt = self._get(candidate)
            return Outcome(replace(receipt, local=self._local), content=content)
        with self._slot.lock_address(candidate):
            stored = None if self._anew else self._slot.stored_receipt(candidate)
            if stored is None:
                stored = self._slot.put_in_store(candidate, *self._get(candidate))
                self._hosts.answered(candidate)
        return Outcome(replace(stored, local=self._local), candidate)

    def _get(self, candidate: Candidate) -> tuple[bytes, Receipt]:
        wanted = self._slot.wanted
        content, known_whole = self._client.get(candidate.address, kept_path(wanted.path).parent)
        if candidate.is_remote:
            judge_page(candidate, content[:16384], self._client.redirected_to)
        if candidate.checksums:
            with suppress(AbsentError, NoLoginError):
                listing = self._client.listing(f"{candidate.folder}/{candidate.checksums}")
                check_listed_sum(candidate, content, listing)
        return accepted(candidate, wanted.role, content, known_whole=known_whole)

    def _note_failure(
        self, candidate: Candidate, error: TransferError, earlier: Trouble | None
    ) -> bool:
        """Whether to try again. `earlier` is what was known of the host before the attempt."""
        if not candidate.is_remote:
            return False
        if isinstance(error, LoginError):
            self._hosts.failed(candidate, error, given_up=True)
            return False
        if not isinstance(error, PassingError):
            self._hosts.answered(candidate)
            return False
        if error.bytes_held > self._bytes_held[candidate]:  # progress is no failure
            self._bytes_held[candidate], self._failures[candidate] = error.bytes_held, 0
            self._hosts.failed(candidate, error, given_up=False)  # other files try it last
            return True
        self._failures[candidate] += 1
        again = self._failures[candidate] <= self._network.retries
        if isinstance(error, DamagedError):
            self._hosts.answered(candidate)
            return again
        # Silence costs a whole time-out, so a host gets only one more chance after it.
        again &= not (isinstance(error, SilenceError) and earlier and earlier.silent)
        self._hosts.failed(candidate, error, given_up=not again)
        return again

    def _wait(self, pending: list[Candidate]) -> None:
        first, errors = pending[0], [self._errors[one] for one in pending]
        failures = min(self._failures[one] for one in pending)
        asked_s = max(error.wait_s for error in errors if isinstance(error, PassingError))
        wait_s = max(self._network.backoff_s * 2 ** (failures - 1) if failures else 0, asked_s)
        wait_s = min(wait_s, _LONGEST_WAIT_S)
        print(f"{shown(first.address)}: {errors[0]}; trying again in {wait_s:g} s")
        time.sleep(wait_s)

    def _lacking(self) -> Receipt:
        def of_kind(*kinds: type[TransferError]) -> list[Candidate]:
            return [one for one, error in self._errors.items() if isinstance(error, kinds)]

        absent, behind_login = of_kind(AbsentError, DamagedError), of_kind(NoLoginError)
        passed_over = of_kind(PassedOverError)
        # A mirror behind a login is a fault only if there is no other to ask.
        has_others = len(self._errors) > len(behind_login)
        excused = absent + passed_over + (behind_login if has_others else [])
        faults = {
            one.place: str(error) for one, error in self._errors.items() if one not in excused
        }
        places = ", ".join(dict.fromkeys(one.place for one in absent))
        if faults:
            why = "; ".join(f"{host}: {cause}" for host, cause in faults.items())
            why = f"could not be fetched ({why})"
        elif damaged := of_kind(DamagedError):
            why = f"no sound copy in {places}: {self._errors[damaged[0]]}"
        elif absent:
            why = f"not found in {places}"
        else:
            why = "every mirror is passed over, or needs a login"
        unanswered = [one for one in self._open if one not in absent + behind_login]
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
