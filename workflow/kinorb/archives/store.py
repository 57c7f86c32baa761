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

from kinorb.archives.content import parses_as
from kinorb.archives.network import Network
from kinorb.archives.receipts import Receipt, file_sha256, kept_path
from kinorb.archives.settling import local_stamps, why_ask_again
from kinorb.archives.sources import Candidate, Download, is_remote, short_hash
from kinorb.errors import KinorbError
from kinorb.pipeline.files import publish, read_bytes

STORE_NAME = ".store"  # a campaign's name cannot begin with a dot


class FileKeptError(KinorbError):
    """A file was to be replaced but was left as it is, for a reason that the user must hear."""


def store_of(wanted: Download) -> Path:
    """Return the folder of the store that serves a download's campaign."""
    return wanted.folder.parent / STORE_NAME


@contextmanager
def hold_lock(store: Path, kind: str, name: str) -> Iterator[None]:
    """Hold the lock of a name against other threads and processes, waiting until it is free.

    Where the file system refuses locks, the block runs without one. A kill releases the lock.
    `kind` is what is named, such as "file" or "address". All names of one kind share 256 lock files
    under `store`, so two different names may wait for each other.
    """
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
        """Lock this file in all campaigns at once, so that the second finds what the first got."""
        return hold_lock(self.store, "file", str(self._name))

    def lock_address(self, candidate: Candidate) -> AbstractContextManager[None]:
        """Lock an address, which can fill several slots, as a month's biases fill all its days."""
        return hold_lock(self.store, "address", candidate.key)

    def stored_receipt(self, candidate: Candidate) -> Receipt | None:
        """Return the receipt of the store's copy of an address, or None without a sound copy."""
        entry = self._store_path(candidate)
        receipt = Receipt.of(entry)
        return (
            receipt if receipt and receipt.is_from(candidate) and receipt.matches(entry) else None
        )

    def put_in_store(self, candidate: Candidate, content: bytes, receipt: Receipt) -> Receipt:
        """Store a fetched file, and return the receipt of the store's copy.

        If the store has the same content already, that copy stays, as campaigns link to it.
        """
        old = self.stored_receipt(candidate)
        if old and old.has_same_content(receipt):
            return old
        publish({self._store_path(candidate): content})
        receipt.write(self._store_path(candidate))
        return receipt

    def link_from_store(self, candidate: Candidate, receipt: Receipt) -> Receipt:
        """Make the store's copy of an address the campaign's file, and return its receipt."""
        with _draft_beside(self.path) as draft:
            _link_or_copy(self._store_path(candidate), draft)
            return self._install(draft, receipt)

    def write(self, content: bytes, receipt: Receipt) -> Receipt:
        """Write the copy of a local file, or the empty file that stands for a missing one.

        `receipt` is written with it, and returned.
        """
        with _draft_beside(self.path) as draft:
            draft.write_bytes(content)
            return self._install(draft, receipt)

    def link_first_stored(self, network: Network) -> Receipt | None:
        """Make the first candidate that the store has the campaign's file, and return its receipt.

        Return None if the store has no sound copy, or if an existing local file comes earlier among
        the candidates and is not skipped under `hosts`.
        """
        for candidate in self.wanted.candidates:
            if not candidate.is_remote:
                if candidate.host not in network.passed_over and local_stamps([candidate]):
                    break
            elif self._store_path(candidate).exists():
                with self.lock_address(candidate):
                    if receipt := self.stored_receipt(candidate):
                        return self.link_from_store(candidate, receipt)
        return None

    def mark_if_known_missing(self, network: Network) -> Receipt | None:
        """Mark the file as missing if a campaign in this folder has already asked in vain.

        Return that campaign's receipt, or None if the mirrors are still worth asking. A receipt
        that records a failing host does not count.
        """
        for path in self._paths_in_all_campaigns():
            receipt = Receipt.of(path)
            if receipt is None or not receipt.lacking or receipt.unreachable:
                continue
            if not why_ask_again(receipt, self.wanted, network):
                return self.write(b"", receipt)
        return None

    def adopt_campaign_copies(self) -> None:
        """Bring into the store the copies of this file that only a campaign's folder has.

        Version 0.1 had no store. The slot's own file is saved even if it is of other sources, as it
        is about to be replaced.
        """
        for path in self._paths_in_all_campaigns():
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
                self._adopt_copy(path, receipt, asked[0] if asked else unasked)

    def _adopt_copy(self, path: Path, receipt: Receipt, candidate: Candidate) -> None:
        """Link a campaign's sound copy of an address into the store, unless that has one."""
        entry = self._store_path(candidate)
        with self.lock_address(candidate):
            if self.stored_receipt(candidate):
                return
            if copy := next(filter(receipt.matches, [path, kept_path(path)]), None):
                with _draft_beside(entry) as draft:
                    _link_or_copy(copy, draft)
                    draft.replace(entry)
                size = copy.stat().st_size
                replace(receipt, key=candidate.key, kept_bytes=size, local={}).write(entry)

    def _store_path(self, candidate: Candidate) -> Path:
        name = re.sub(r"[^\w.+-]", "_", candidate.name, flags=re.ASCII)[-100:]
        return self.store / self.wanted.role / f"{candidate.key}-{name}"

    def _paths_in_all_campaigns(self) -> list[Path]:
        """Return the file's path in this campaign, then in the others if a mirror is remote."""
        if not any(one.is_remote for one in self.wanted.candidates):
            return [self.path]
        others = [one for one in self.store.parent.iterdir() if one.name != STORE_NAME]
        return list(dict.fromkeys([self.path, *(one / self._name for one in sorted(others))]))

    def _install(self, draft: Path, receipt: Receipt) -> Receipt:
        """Make a draft the campaign's file, and write and return its receipt.

        The old file goes first and the new one comes last. So a kill never leaves a file beside
        another's receipt, where it would pass for one that the user has put there.
        """
        self._clear_place(draft, receipt)
        receipt.write(self.path)
        draft.replace(self.path)
        kept_path(self.path).unlink(missing_ok=True)  # version 0.1's second link
        return receipt

    def _clear_place(self, draft: Path, new: Receipt) -> None:
        """Remove the campaign's file to make way for `draft`, the new file with the receipt `new`.

        A damaged file is set aside, and so is the copy of a local file that is now missing. An
        empty file, or one that equals the draft, stays. Raise FileKeptError if it is the user's
        own.
        """
        if not self.path.exists() or not self.path.stat().st_size:
            return
        old, sha256 = Receipt.of(self.path), file_sha256(self.path)
        if sha256 == new.kept_sha256:
            return
        if old is None or sha256 != old.kept_sha256:
            self._set_aside_if_damaged(draft, sha256 or "")
        elif new.lacking and not is_remote(old.address):
            self.path.replace(kept_path(self.path, ".earlier"))
        else:
            self.path.unlink()

    def _set_aside_if_damaged(self, draft: Path, sha256: str) -> None:
        """Set aside a file that no receipt describes, or raise FileKeptError if it is usable.

        A file that is just the start of `draft`, its replacement, counts as damaged. `sha256` is
        the file's hash, which goes into its new name.
        """
        content = read_bytes(self.path)
        with draft.open("rb") as file:  # a text that is cut at the end of a line may still parse
            is_cut = file.read(len(content)) == content
        if not is_cut and parses_as(self.wanted.role, self.path.name, content):
            raise FileKeptError(self._own_file_message())
        aside = kept_path(self.path, f".damaged-{sha256[:8]}")
        aside.parent.mkdir(exist_ok=True)
        self.path.replace(aside)
        self.path.unlink(missing_ok=True)  # renaming does nothing if both names are one file
        print(f"{self.path} is damaged, and was set aside as {aside}\n", end="")

    def _own_file_message(self) -> str:
        """Return the text that tells the user what to do with a file put in place of a download."""
        message = (
            f"{self.path} is not a file that kinorb has fetched, so it was left as it is. To use "
            f"it, move it out of {self.store.parent} and name it in the configuration: "
            f"`sources: {{{self.wanted.role}: {{mirrors: [FOLDER], names: [NAME]}}}}` (see "
            "docs/downloads.md). If it is not yours, or you want the download, delete it."
        )
        others = self._paths_in_all_campaigns()[1:]
        if linked := [str(one) for one in others if one.exists() and one.samefile(self.path)]:
            message += f" Through a hard link, the same content is now in {', '.join(linked)}."
        return message


@contextmanager
def _draft_beside(target: Path) -> Iterator[Path]:
    """Yield a free temporary path in the target's folder, and remove whatever is left under it."""
    target.parent.mkdir(parents=True, exist_ok=True)
    draft = target.with_name(f".{target.name}.{os.getpid()}.{threading.get_ident()}.tmp")
    try:
        draft.unlink(missing_ok=True)
        yield draft
    finally:
        draft.unlink(missing_ok=True)  # renaming does nothing if both names are one file already


def _link_or_copy(source: Path, target: Path) -> None:
    try:
        os.link(source, target)
    except OSError:  # a file system without hard links
        shutil.copyfile(source, target)
