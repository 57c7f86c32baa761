"""From the files of a role to one record."""

from collections.abc import Sequence
from pathlib import Path
from typing import TypeVar, cast

from kinorb.errors import InputError, KinorbError
from kinorb.formats.parquet import Table
from kinorb.formats.records import Origin, Rows
from kinorb.formats.source import Source, unpack
from kinorb.formats.text import decode, plain
from kinorb.models.satellites import Satellite, satellite_named
from kinorb.pipeline import roles
from kinorb.pipeline.checks import require_satellite
from kinorb.pipeline.files import File, Files, as_paths, read_bytes
from kinorb.pipeline.roles import Role

Content = TypeVar("Content")


def read_table(file: File) -> Table:
    """Any Parquet table that kinorb wrote, with its metadata."""
    return load(roles.TABLE, file)


def load(role: Role[Content], files: Files, satellite: Satellite | None = None) -> Content:
    """All files of a role as one record. Of a mission's tarball, the satellite's own members."""
    if not (paths := list(dict.fromkeys(as_paths(files)))):
        raise KinorbError(f"no file of {role.label} was given")
    parts = [part for p in paths for part in role.parse(str(p), open_sources(p, satellite))]
    return merged(role, parts)


def load_optional(
    role: Role[Content], files: Files | None, satellite: Satellite | None = None
) -> Content | None:
    return load(role, paths, satellite) if (paths := as_paths(files)) else None


def open_sources(path: Path, satellite: Satellite | None = None) -> list[Source]:
    return unpacked(str(path), read_bytes(path), satellite)


def unpacked(name: str, content: bytes, satellite: Satellite | None = None) -> list[Source]:
    return unpack(name, content, satellite.owns_member) if satellite else unpack(name, content)


def merged(role: Role[Content], parts: Sequence[Content]) -> Content:
    """Roles that are not rows in time take a single file."""
    if rows := [part for part in cast(Sequence[object], parts) if isinstance(part, Rows)]:
        return cast(Content, type(rows[0]).merge(rows))
    if len(parts) > 1:
        second = getattr(parts[1], "origin", Origin(role.label))
        raise InputError(second.file, "only one file of this kind can be used")
    return parts[0]


def load_satellite(name: str, data: File | None) -> Satellite:
    """`data` is a YAML file of further satellites."""
    if data is None:
        return satellite_named(name)
    import yaml

    try:
        added = yaml.safe_load(decode(plain(read_bytes(Path(data)))))
        if not (isinstance(added, dict) and all(isinstance(v, dict) for v in added.values())):
            raise KinorbError("expected satellite names, each with its keys indented under it")
        return satellite_named(name, {str(key): values for key, values in added.items()})
    except InputError:
        raise
    except (yaml.YAMLError, ValueError, KinorbError) as error:
        raise InputError(data, " ".join(str(error).split())) from None


def with_offsets(
    satellite: Satellite, files: Files | None, time_ns: int
) -> tuple[Satellite, list[Origin]]:
    """The satellite with the offsets that these files give for a time, and their origins."""
    offsets = load_optional(roles.OFFSETS, files, satellite)
    if offsets is None:
        return satellite, []
    require_satellite(offsets.origins, satellite)
    return satellite.with_offsets(offsets, time_ns), list(offsets.origins)
