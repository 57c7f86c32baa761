"""Reading input files, and writing results whole or not at all."""

import os
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path

from kinorb.errors import InputError, KinorbError
from kinorb.formats.source import MAX_UNPACKED_BYTES

File = str | os.PathLike[str]
Files = File | Iterable[File]


def as_paths(files: Files | None) -> list[Path]:
    """Return one file, several files or None as a list of paths."""
    if isinstance(files, str | os.PathLike):
        return [Path(files)]
    return [Path(file) for file in files or ()]


def read_bytes(path: Path) -> bytes:
    """Return a file's content, or raise InputError if it is unreadable or too large."""
    try:
        with path.open("rb") as file:
            size = os.fstat(file.fileno()).st_size  # 0 for a pipe, which is read up to the limit
            data = None
            if size <= MAX_UNPACKED_BYTES:
                data = file.read((size or MAX_UNPACKED_BYTES) + 1)
    except OSError as error:
        raise InputError(path, f"cannot be read: {error.strerror}") from None
    if data is None or len(data) > MAX_UNPACKED_BYTES:
        raise InputError(path, f"the file is larger than {MAX_UNPACKED_BYTES // 2**30} GiB")
    return data


def publish(contents: Mapping[Path, bytes]) -> None:
    """Write each content to its path, so that no file is ever seen half written.

    All files are written under temporary names, and only then renamed. Missing folders are created.
    """
    drafts = {path: path.with_name(f".{path.name}.{os.getpid()}.tmp") for path in contents}
    try:
        for path, draft in drafts.items():
            path.parent.mkdir(parents=True, exist_ok=True)
            if path.is_dir():
                raise KinorbError(f"{path}: cannot be written: it is a folder")
            draft.write_bytes(contents[path])
        for path, draft in drafts.items():
            draft.replace(path)
    except OSError as error:
        raise KinorbError(f"{path}: cannot be written: {error.strerror}") from None
    finally:
        for draft in drafts.values():
            with suppress(OSError):
                draft.unlink()
