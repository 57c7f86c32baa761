"""Reading input files, and writing results whole or not at all."""

import os
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from kinorb.errors import InputError, KinorbError
from kinorb.formats import kinds
from kinorb.formats.records import Rows
from kinorb.formats.source import MAX_UNPACKED_BYTES, Source, unpack

PROVISIONAL_MAP = "Provisional"  # marks an antenna map that is made anew when its data changes

File = str | os.PathLike[str]
Files = File | Iterable[File]


def as_paths(files: Files | None) -> list[Path]:
    if isinstance(files, str | os.PathLike):
        return [Path(files)]
    return [Path(file) for file in files or ()]


def read_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            size = os.fstat(file.fileno()).st_size  # 0 for a pipe, which is read up to the limit
            data = (
                file.read((size or MAX_UNPACKED_BYTES) + 1) if size <= MAX_UNPACKED_BYTES else None
            )
    except OSError as error:
        raise InputError(path, f"cannot be read: {error.strerror}") from None
    if data is None or len(data) > MAX_UNPACKED_BYTES:
        raise InputError(path, f"the file is larger than {MAX_UNPACKED_BYTES // 2**30} GiB")
    return data


def open_sources(path: Path, wanted: Callable[[str], bool] = lambda member: True) -> list[Source]:
    return unpack(str(path), read_bytes(path), wanted)


def parse(role: str, name: str, sources: list[Source]) -> list[Any]:
    """A single file must fit the role; of an archive's members, those that fit are taken."""
    fitting = sources if len(sources) == 1 else [one for one in sources if kinds.fits(one, role)]
    if not fitting:
        raise InputError(name, f"the archive holds no {role.replace('_', ' ')}")
    return [kinds.read(source, role) for source in fitting]


def merged(parts: list[Any]) -> Any:
    """None of no parts. Roles that are not rows in time take a single file."""
    if parts and isinstance(parts[0], Rows):
        return type(parts[0]).merge(parts)
    if len(parts) > 1:
        raise InputError(parts[1].origin.file, "only one file of this kind can be used")
    return parts[0] if parts else None


def twin_members(letter: str) -> Callable[[str], bool]:
    """Picks all members of an archive but the Level-1B files of other satellites."""

    def wanted(member: str) -> bool:
        name = member.upper().split("_")
        return not (letter and len(name) == 4 and name[0].endswith("1B") and name[2] != letter)

    return wanted


def load(role: str, files: Files | None, letter: str = "") -> Any:
    """All files of a role as one record. `letter` names the twin to take from a tarball."""
    opened = ((p, open_sources(p, twin_members(letter))) for p in dict.fromkeys(as_paths(files)))
    return merged([part for path, sources in opened for part in parse(role, str(path), sources)])


def publish(contents: Mapping[Path, bytes]) -> None:
    """Write all files under temporary names, and only then rename them."""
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
