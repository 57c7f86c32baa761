"""The loading of input files: all files of one role become one record."""

from __future__ import annotations  # so that help() shows the short names of types

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TypeVar, cast

from kinorb.errors import InputError, KinorbError
from kinorb.formats.kinds import Kind
from kinorb.formats.level1b_layouts import LAYOUTS
from kinorb.formats.level1b_members import Member, choose_preferred_members
from kinorb.formats.orbex import read_own_attitude
from kinorb.formats.parquet import Table
from kinorb.formats.records import Origin, Rows
from kinorb.formats.source import Source, unpack
from kinorb.models.satellites import Satellite, satellite_named
from kinorb.pipeline import roles
from kinorb.pipeline.checks import require_satellite
from kinorb.pipeline.files import File, Files, as_paths, read_bytes
from kinorb.pipeline.roles import Role

Content = TypeVar("Content")


def read_table(file: File) -> Table:
    """Read one of the Parquet tables that kinorb writes, with its metadata.

    Parameters
    ----------
    file : File
        The path of the Parquet file.

    Returns
    -------
    Table
        The columns as NumPy arrays, and the metadata as a dict. docs/tables.md describes both.

    Raises
    ------
    InputError
        If the file cannot be read, is not Parquet, is damaged, or has a newer schema than this
        release of kinorb knows.

    Examples
    --------
    The folder "arc" is the one that the example of `solve_orbit` writes.

    >>> import kinorb
    >>> orbit = kinorb.read_table("arc/orbit.parquet")
    >>> orbit.metadata["satellite"], orbit["x_m"].shape
    ('grace-a', (360,))
    """
    return load(roles.TABLE, file)


def load(role: Role[Content], files: Files, satellite: Satellite | None = None) -> Content:
    """Read all files of a role, such as the GNSS clocks, and merge them into one record.

    Of a mission's tarball, only the members of `satellite` are read.
    """
    paths = list(dict.fromkeys(as_paths(files)))
    if not paths:
        raise KinorbError(f"no file of {role.label} was given")
    parts = []
    for path in paths:
        parts += read_parts(role, str(path), read_bytes(path), satellite)
    return merge_parts(role, parts)


def load_optional(
    role: Role[Content], files: Files | None, satellite: Satellite | None = None
) -> Content | None:
    """Read all files of a role into one record, as `load` does, or return None without files."""
    paths = as_paths(files)
    return load(role, paths, satellite) if paths else None


def read_parts(
    role: Role[Content], name: str, content: bytes, satellite: Satellite | None = None
) -> list[Content]:
    """Parse a file's content for a role, and return a record for each member that fits the role.

    A file that is no archive gives one record. `name` is what messages call the file.
    """
    sources = unpack_sources(name, content, satellite, role)
    if satellite and role.name == roles.ATTITUDE.name:
        # An ORBEX file may hold several low orbiters.
        read_own = partial(read_own_attitude, is_own=satellite.answers_to)
        reader = cast(Callable[[Source], Content], read_own)
        role = replace(role, readers={**role.readers, Kind.ORBEX: reader})
    return role.parse(name, sources)


def open_sources(
    path: Path, satellite: Satellite | None = None, role: Role[object] | None = None
) -> list[Source]:
    """Read a file and unpack it, into one source or into those of an archive's members.

    Level-1B members are kept only if they are of the satellite and the role.
    """
    return unpack_sources(str(path), read_bytes(path), satellite, role)


def unpack_sources(
    name: str, content: bytes, satellite: Satellite | None = None, role: Role[object] | None = None
) -> list[Source]:
    """Unpack a file's content, into one source or into those of an archive's members.

    Level-1B members are kept only if they are of the satellite and the role, and each only once. If
    a Level-1B tarball has none of those, an InputError says what it holds.
    """
    products = role.products if role else list(LAYOUTS)
    letter = satellite.level1b_letter if satellite else ""
    members: list[Member] = []

    def note_and_select(base_name: str) -> bool:
        """Return whether to unpack this member, and note each Level-1B member in `members`."""
        member = Member.named(base_name)
        if member is None:
            return True
        members.append(member)
        return member.serves(products, letter)

    sources = unpack(name, content, note_and_select)
    if members and not any(role is None or role.fits(source) for source in sources):
        raise InputError(name, _describe_missing_members(members, products, satellite))
    chosen = set(choose_preferred_members(source.name for source in sources))
    return [source for source in sources if source.name in chosen]


def _describe_missing_members(
    members: list[Member], products: list[str], satellite: Satellite | None
) -> str:
    """Return a message on which Level-1B products are missing from a tarball, and what it holds."""
    missing = f"the tarball holds no {' or '.join(products) or 'such data'}"
    letters = sorted({member.letter for member in members if member.serves(products)})
    if satellite and letters:
        others = " and ".join(f"GRACE {letter}" for letter in letters)
        return f"{missing} of {satellite.name}, only of {others}"
    return f"{missing}, only {', '.join(sorted({member.product for member in members}))}"


def merge_parts(role: Role[Content], parts: Sequence[Content]) -> Content:
    """Merge the records of a role's files into one.

    Only rows in time can be merged. For any other role, a second file raises InputError.
    """
    rows = [part for part in cast(Sequence[object], parts) if isinstance(part, Rows)]
    if rows:
        return cast(Content, type(rows[0]).merge(rows))
    if len(parts) > 1:
        second = getattr(parts[1], "origin", Origin(role.label))
        raise InputError(second.file, "only one file of this kind can be used")
    return parts[0]


def load_satellite(name: str, data: File | None) -> Satellite:
    """Return the satellite of this name, which is built in or described in the YAML file `data`."""
    if data is None:
        return satellite_named(name)
    from kinorb.formats.typed_yaml import read_yaml

    added = read_yaml(data, read_bytes(Path(data)))
    try:
        if not (isinstance(added, dict) and all(isinstance(v, dict) for v in added.values())):
            raise KinorbError("expected satellite names, each with its keys indented under it")
        return satellite_named(name, {str(key): values for key, values in added.items()})
    except KinorbError as error:
        raise InputError(data, " ".join(str(error).split())) from None


def apply_offset_files(
    satellite: Satellite, files: Files | None, time_ns: int
) -> tuple[Satellite, list[Origin]]:
    """Return the satellite with the offsets that these files give for a time, and their origins.

    The offsets are those of the antenna and the laser reflector. Without files, the satellite is
    returned as it is.
    """
    offsets = load_optional(roles.OFFSETS, files, satellite)
    if offsets is None:
        return satellite, []
    require_satellite(offsets.origins, satellite)
    return satellite.with_offsets(offsets, time_ns), list(offsets.origins)
