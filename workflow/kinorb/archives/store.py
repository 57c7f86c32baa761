"""The downloads that all campaigns in a folder share, and each campaign's links to them.

resources/.store/ROLE/ has one file for each address. A campaign's file is a hard link to it with
a receipt of its own, so that a file that one campaign refreshes does not change under another.
Local files are copied to the campaign, and never enter the store.
"""

import fcntl
import os
import re
import shutil
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import replace
from pathlib import Path

from kinorb.archives.network import Network
from kinorb.archives.receipts import Receipt, kept_path
from kinorb.archives.settling import local_stamps, still_lacking
from kinorb.archives.sources import Candidate, Download, is_remote, short_hash
from kinorb.pipeline.files import publish

STORE_NAME = ".store"  # a campaign's name cannot begin with a dot


def store_of(wanted: Download) -> Path:
    return wanted.folder.parent / STORE_NAME


@contextmanager
def locked(store: Path, kind: str, name: str) -> Iterator[None]:
    """Against threads and processes; a kill releases it. Names share 256 files of each kind."""
    path = store / "locks" / f"{kind}-{short_hash(name)[:2]}"
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("ab") as file:
        with suppress(OSError):  # a file system without locks
            fcntl.flock(file, fcntl.LOCK_EX)
        yield


class Slot:
    """A campaign's place for one file. Whoever changes it holds `lock`."""

    def __init__(self, wanted: Download) -> None:
        self.wanted, self.path, self.store = wanted, wanted.path, store_of(wanted)
        self._name = wanted.path.relative_to(wanted.folder)

    def lock(self) -> AbstractContextManager[None]:
        """One for the same file of all campaigns, so that the second finds what the first got."""
        return locked(self.store, "file", str(self._name))

    def lock_address(self, candidate: Candidate) -> AbstractContextManager[None]:
        """One address can fill several slots, as a month's biases fill each of its days."""
        return locked(self.store, "address", candidate.key)

    def entry(self, candidate: Candidate) -> Path:
        name = re.sub(r"[^\w.+-]", "_", candidate.name, flags=re.ASCII)[-100:]
        return self.store / self.wanted.role / f"{candidate.key}-{name}"

    def stored(self, candidate: Candidate) -> Receipt | None:
        """The receipt of the store's copy of an address, if that is sound."""
        entry = self.entry(candidate)
        receipt = Receipt.of(entry)
        return (
            receipt if receipt and receipt.is_from(candidate) and receipt.matches(entry) else None
        )

    def put(self, candidate: Candidate, content: bytes, receipt: Receipt) -> Receipt:
        """Into the store. Content that is there already stays the file that campaigns link to."""
        old = self.stored(candidate)
        if old and (old.identity, old.products) == (receipt.identity, receipt.products):
            return old
        publish({self.entry(candidate): content})
        receipt.write(self.entry(candidate))
        return receipt

    def link(self, candidate: Candidate, receipt: Receipt) -> Receipt:
        """From the store."""
        _link(self.entry(candidate), self.path)
        return self._sign(receipt)

    def keep(self, content: bytes, receipt: Receipt) -> Receipt:
        """A copy of a local file, or the empty file that stands for a lacking one."""
        old = Receipt.of(self.path)
        if receipt.lacking and old and not old.lacking and not is_remote(old.address):
            with suppress(FileNotFoundError):
                self.path.replace(kept_path(self.path, ".earlier"))
        publish({self.path: content})
        return self._sign(receipt)

    def from_store(self, network: Network) -> Receipt | None:
        """Link the first candidate that the store has, unless a local file comes before it."""
        for candidate in self.wanted.candidates:
            if not candidate.is_remote:
                if candidate.host not in network.passed_over and local_stamps([candidate]):
                    break
            elif self.entry(candidate).exists():
                with self.lock_address(candidate):
                    if receipt := self.stored(candidate):
                        return self.link(candidate, receipt)
        return None

    def known_lack(self, network: Network) -> Receipt | None:
        """Take over the mark of any campaign that has asked all of these mirrors in vain."""
        for path in self._namesakes():
            receipt = Receipt.of(path)
            if receipt and receipt.lacking and still_lacking(receipt, self.wanted, network):
                return self.keep(b"", receipt)
        return None

    def adopt(self) -> None:
        """Bring into the store what only a campaign's folder has, as all that version 0.1 fetched.

        The slot's own file is saved even if it is of other sources, as it is about to go.
        """
        for path in self._namesakes():
            receipt = Receipt.of(path)
            if receipt is None or not is_remote(receipt.address):
                continue
            # Without a key, a receipt does not tell which query it answers.
            is_own = path == self.path
            asked = [
                one
                for one in self.wanted.candidates
                if receipt.is_from(one) and (is_own or receipt.key or "?" not in one.address)
            ]
            unasked = Candidate(receipt.address)
            if asked or (is_own and receipt.is_from(unasked)):
                self._adopt(path, receipt, asked[0] if asked else unasked)

    def _adopt(self, path: Path, receipt: Receipt, candidate: Candidate) -> None:
        with self.lock_address(candidate):
            if self.stored(candidate):
                return
            if copy := next(filter(receipt.matches, [path, kept_path(path)]), None):
                _link(copy, self.entry(candidate))
                adopted = replace(receipt, key=candidate.key, kept_bytes=copy.stat().st_size)
                replace(adopted, local={}).write(self.entry(candidate))

    def _namesakes(self) -> list[Path]:
        """This file in each campaign's folder, its own first."""
        if not any(one.is_remote for one in self.wanted.candidates):
            return [self.path]
        others = [one for one in self.store.parent.iterdir() if one.name != STORE_NAME]
        return list(dict.fromkeys([self.path, *(one / self._name for one in sorted(others))]))

    def _sign(self, receipt: Receipt) -> Receipt:
        receipt.write(self.path)
        kept_path(self.path).unlink(missing_ok=True)  # version 0.1's second link
        return receipt


def _link(source: Path, target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    draft = target.with_name(f".{target.name}.{os.getpid()}.{threading.get_ident()}.link")
    try:
        draft.unlink(missing_ok=True)
        try:
            os.link(source, draft)
        except OSError:  # a file system without hard links
            shutil.copyfile(source, draft)
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)  # renaming does nothing if both names are one file already
