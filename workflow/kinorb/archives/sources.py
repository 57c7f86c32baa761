"""One file that is wanted, and the addresses at which it may be."""

import hashlib
import os
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import urlsplit

IN_LEVEL1B = ("observations", "attitude", "reference", "twin_ranges")
OPTIONAL_ROLES = ("post_seismic", "data_handling", "ocean_loading", "biases", "gps_attitude")
OF_NETWORK = ("stations", "eccentricities", "post_seismic", "ocean_loading", "data_handling")
UNDATED_ROLES = (*OF_NETWORK, "gravity")  # one file serves a whole campaign
SERIES_ROLES = ("antex", "orbits", "clocks")  # no arc can be solved without them
LOGIN_URL = "https://urs.earthdata.nasa.gov"
_REMOTE = re.compile(r"(?:https?|ftp)://(\[.*?\]|[^/:?#]*)[^/?#]*([^?#]*)")
PLACEHOLDER = re.compile(r"\{(\w+)\}")


@dataclass(frozen=True)
class Candidate:
    address: str  # after `hosts`
    login: bool = False
    checksums: str = ""
    host: str = ""  # as the table of sources names it, and as `hosts` takes it
    listed: str = ""  # the address before `hosts`
    sha256: str = ""  # of the file as it is served, if it is pinned

    @property
    def is_remote(self) -> bool:
        return is_remote(self.address)

    @property
    def folder(self) -> str:
        return self.address.rpartition("/")[0]

    @property
    def name(self) -> str:
        name = self.address.rpartition("/")[2]
        return name.partition("?")[0] if self.is_remote else name

    @property
    def place(self) -> str:
        """What messages call the mirror: its host, or its local folder."""
        return (self.host or urlsplit(self.address).netloc) if self.is_remote else self.folder

    @property
    def server(self) -> str:
        """What fails as one. Hosts that `hosts` moves to one address are still told apart."""
        return " ".join([self.host, *urlsplit(self.address)[:2]])

    @property
    def key(self) -> str:
        return address_key(self.address)


@dataclass(frozen=True)
class Download:
    role: str
    path: Path
    candidates: tuple[Candidate, ...]
    folder: Path  # the campaign's, which holds `path`
    time_ns: int = field(default=0, compare=False)  # the start of its day, or of its month
    satellite: str = ""
    needed: bool = True
    # For each other series that covers the date, its ANTEX, orbits and clocks.
    other_series: Callable[[], Mapping[str, list["Download"]]] = field(
        default=dict, compare=False, repr=False
    )

    def __hash__(self) -> int:
        return hash(self.path)


def is_remote(address: str) -> bool:
    return address.startswith(("http://", "https://", "ftp://"))


def shown(address: str) -> str:
    """Without its query, which may be a secret."""
    return address.partition("?")[0] if is_remote(address) else address


def address_key(address: str) -> str:
    """A server that moves from HTTP to HTTPS serves the same files."""
    return short_hash(re.sub(r"^https:", "http:", address))


def short_hash(text: str) -> str:
    return hashlib.sha256(os.fsencode(text)).hexdigest()[:16]


def filled(pattern: str, values: Mapping[str, str]) -> str:
    """Braces around anything but a placeholder are part of the name."""
    return PLACEHOLDER.sub(lambda match: values.get(match[1], match[0]), pattern)


def rehosted(address: str, hosts: Mapping[str, str]) -> str:
    """An address with its host replaced."""
    if not is_remote(address):
        return str(Path(address.removeprefix("file://")).expanduser())
    if not hosts:
        return address
    host, path = host_and_path(address)
    if host in hosts:
        return rehosted(hosts[host].rstrip("/") + path, {})
    if "*" in hosts:
        return rehosted(f"{hosts['*'].rstrip('/')}/{host}{path}", {})
    return address


def host_and_path(address: str) -> tuple[str, str]:
    """As urlsplit has them, which would take half of a long plan's time. No host if local."""
    match = _REMOTE.match(address)
    return (match[1].strip("[]").lower(), match[2]) if match else ("", address)


def distinct(downloads: Iterable[Download]) -> list[Download]:
    """One for each path. A day that one arc needs and another has as a margin is needed."""
    by_path: dict[Path, Download] = {}
    for one in downloads:
        if one.path not in by_path or one.needed:
            by_path[one.path] = one
    return list(by_path.values())
