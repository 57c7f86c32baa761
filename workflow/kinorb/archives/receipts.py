"""The receipt of a download, which lies in a `.kept` folder beside the file."""

import datetime as dt
import hashlib
import json
from dataclasses import asdict, dataclass, field, fields
from pathlib import Path

from kinorb.archives.sources import Candidate, address_key, strip_query
from kinorb.pipeline.files import publish

LACKING = "lacking"  # the identity of every file that is not there
_COLUMNS = "name time_utc address sha256 bytes kept_sha256 content_sha256 lacking"


def kept_path(path: Path, suffix: str = "") -> Path:
    """Return the path in the `.kept` folder beside a file that has its name and this suffix."""
    return path.parent.joinpath(".kept", path.name + suffix)


def _format_utc_now() -> str:
    return dt.datetime.now(dt.UTC).strftime("%Y-%m-%dT%H:%M:%SZ")


@dataclass(frozen=True)
class Receipt:
    """The record of where a download came from, or of why the file is missing.

    The receipts of version 0.1 have only the fields up to `lacking`.
    """

    name: str  # in the archive
    time_utc: str = field(default_factory=_format_utc_now)
    address: str = ""  # without its query
    sha256: str = ""  # of the file as the archive has it
    bytes: int = 0
    kept_sha256: str = ""  # of the file as it is kept: of a tarball, only some members are
    content_sha256: str = ""  # of the unpacked content
    lacking: str = ""  # why there is no file

    key: str = ""  # of the whole address
    kept_bytes: int | None = None
    products: list[str] = field(default_factory=list)  # that were looked for in a tarball
    local: dict[str, str] = field(default_factory=dict)  # size and times of the local sources
    # Of a missing file: the questions that were answered with no, or with a demand for a login.
    absent: list[str] | None = None
    behind_login: list[str] = field(default_factory=list)
    unanswered: list[str] | None = None  # the other questions; None in earlier releases
    faults: dict[str, str] = field(default_factory=dict)  # by host, why it could not be asked
    run_id: str = ""

    @classmethod
    def of(cls, path: Path) -> "Receipt | None":
        """Read the receipt of the download at a path, or return None if it has no readable one."""
        try:
            values = json.loads(kept_path(path, ".json").read_bytes())
            return cls(**{name: values[name] for name in _FIELDS if name in values})
        except (OSError, ValueError, TypeError):
            return None

    def write(self, path: Path) -> None:
        """Write this as the receipt of the download at a path."""
        publish({kept_path(path, ".json"): json.dumps(asdict(self), indent=1).encode()})

    @property
    def identity(self) -> str:
        """The hash of the unpacked content, whatever its origin, or LACKING for a missing file."""
        return LACKING if self.lacking else self.content_sha256

    @property
    def unreachable(self) -> bool:
        """Whether the file is missing and a host that may have it failed to answer."""
        return bool(self.faults)

    @property
    def is_reduced(self) -> bool:
        """Whether only a part of the archive's file was kept."""
        return self.kept_sha256 != self.sha256

    @property
    def dropped_twin_ranges(self) -> bool:
        """Whether this is a tarball that version 0.1 kept, which left out its KBR1B."""
        return self.is_reduced and not self.products

    def row(self) -> dict[str, str | int]:
        """Return the receipt's row in the table of downloads."""
        return {name: getattr(self, name) for name in _COLUMNS.split()}

    def is_from(self, candidate: Candidate) -> bool:
        """Return whether the file came from a candidate's address, with its pinned hash if any."""
        if self.lacking or candidate.sha256 not in ("", self.sha256):
            return False
        if self.key:
            return self.key == candidate.key
        return address_key(self.address) == address_key(strip_query(candidate.address))

    def has_same_content(self, other: "Receipt") -> bool:
        """Return whether two receipts are of equal content, and of the same tarball members."""
        return (self.identity, self.products) == (other.identity, other.products)

    def matches(self, path: Path) -> bool:
        """Return whether the file at a path has the hash of the kept copy."""
        return file_sha256(path) == self.kept_sha256

    def looks_intact(self, path: Path) -> bool:
        """Return whether the file at a path seems to be the kept copy, by its size and date.

        Only a file that was written after its receipt is hashed.
        """
        size = self.kept_bytes if self.is_reduced else self.bytes
        try:
            found, written_ns = path.stat(), kept_path(path, ".json").stat().st_mtime_ns
        except OSError:
            return False
        if size not in (None, found.st_size):
            return False
        return bool(self.lacking) or found.st_mtime_ns <= written_ns or self.matches(path)


_FIELDS = [one.name for one in fields(Receipt)]


def file_sha256(path: Path) -> str | None:
    """Return the SHA-256 of a file, or None if it cannot be read."""
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError:
        return None
