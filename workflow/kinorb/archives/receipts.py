"""Where a download came from, and the copy of it that no rule can delete.

Snakemake deletes a job's output before it runs the job. So the output is a hard link to a file
in a `.kept` folder beside it, where its receipt lies too.
"""

import json
import os
import shutil
from dataclasses import asdict, dataclass, fields
from pathlib import Path

from kinorb.pipeline.files import publish


def kept_path(path: Path, suffix: str = "") -> Path:
    return path.parent / ".kept" / (path.name + suffix)


@dataclass(frozen=True)
class Receipt:
    name: str  # in the archive
    time_utc: str
    address: str = ""
    sha256: str = ""  # of the file as the archive has it
    bytes: int = 0
    kept_sha256: str = ""  # of the file as it is kept: of a tarball, only some members are
    content_sha256: str = ""  # of the unpacked content
    lacking: str = ""  # why there is no file

    @classmethod
    def of(cls, path: Path) -> "Receipt | None":
        try:
            values = json.loads(kept_path(path, ".json").read_bytes())
            return cls(**{f.name: values[f.name] for f in fields(cls) if f.name in values})
        except (OSError, ValueError, TypeError):
            return None

    def is_reduced(self, sha256: str) -> bool:
        """Whether a file is the part of the archive's file that was kept."""
        return sha256 == self.kept_sha256 != self.sha256


def keep(path: Path, content: bytes, receipt: Receipt) -> None:
    record = json.dumps(asdict(receipt), indent=1).encode()
    publish({kept_path(path): content, kept_path(path, ".json"): record})
    restore(path)


def restore(path: Path) -> None:
    draft = kept_path(path, f".{os.getpid()}.link")
    try:
        os.link(kept_path(path), draft)
    except OSError:  # a file system without hard links
        shutil.copyfile(kept_path(path), draft)
    draft.replace(path)
    draft.unlink(missing_ok=True)  # renaming does nothing if both names are one file already
