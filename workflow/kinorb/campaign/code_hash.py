"""Hashes of the package's folders, so that a change to a figure does not solve the month again."""

import hashlib
import json
from functools import cache
from pathlib import Path

_PACKAGE = Path(__file__).parents[1]
# Every job runs through these: the package's top modules, the campaign, and a download's reader.
_OF_EVERY_JOB = ("*.py", "campaign/*.py", "campaign/jobs/*.py", "archives/reading.py")
# The folders that turn a file into arrays, and all of those that shape a result.
READING = ("geodesy", "formats", "models", "pipeline")
ALL_STAGES = (*READING, "preprocess", "solve", "dynamics", "validate", "report")


def source_hash(*folders: str) -> str:
    """Return a short hash of these folders of the package, and of the code that every job runs."""
    for folder in folders:
        if not (_PACKAGE / folder).is_dir():
            raise ValueError(f"the package kinorb has no folder {folder!r}")
    patterns = [*_OF_EVERY_JOB, *(f"{folder}/*.*" for folder in sorted(folders))]
    return digest(*map(_hash_files, patterns))


@cache
def _hash_files(pattern: str) -> str:
    """Return the hash of the matching files, leaving out an editor's hidden files and backups."""
    paths = sorted(_PACKAGE.glob(pattern))
    sources = [path for path in paths if path.name[0] not in ".#" and path.name[-1] != "~"]
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()


def digest(*values: object) -> str:
    """Return a short hash of any values that JSON can hold."""
    return hashlib.sha256(json.dumps(values, sort_keys=True).encode()).hexdigest()[:16]
