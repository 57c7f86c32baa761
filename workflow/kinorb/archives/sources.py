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
STATION_ROLES = ("stations", "eccentricities", "post_seismic", "ocean_loading", "data_handling")
UNDATED_ROLES = (*STATION_ROLES, "gravity")  # one file serves a whole campaign
SERIES_ROLES = ("antex", "orbits", "clocks")  # no arc can be solved without them
LOGIN_URL = "https://urs.earthdata.nasa.gov"
RENAMED_HOSTS = {"icgem.gfz-potsdam.de": "icgem.gfz.de"}  # `hosts` takes either name
_REMOTE = re.compile(r"(?:https?|ftp)://(\[.*?\]|[^/:?#]*)[^/?#]*([^?#]*)")
PLACEHOLDER = re.compile(r"\{(\w+)\}")


@dataclass(frozen=True)
class Candidate:
    """One address at which a file may be: a mirror's folder with one of the file's names."""

    address: str  # after `hosts`
    login: bool = False  # whether it needs an Earthdata login
    checksums: str = ""  # the name of the list of checksums in its folder
    host: str = ""  # as the table of sources names it, and as `hosts` takes it
    listed: str = ""  # the address before `hosts`
    sha256: str = ""  # of the file as it is served, if it is pinned

    @property
    def is_remote(self) -> bool:
        return is_remote(self.address)

    @property
    def folder(self) -> str:
        """The address up to its last slash, which is the mirror's folder."""
        return self.address.rpartition("/")[0]

    @property
    def name(self) -> str:
        """The file's name: the last part of the address, without a remote address's query."""
        name = self.address.rpartition("/")[2]
        return name.partition("?")[0] if self.is_remote else name

    @property
    def place(self) -> str:
        """The name that messages give the mirror: its host, or its local folder."""
        return (self.host or urlsplit(self.address).netloc) if self.is_remote else self.folder

    @property
    def server(self) -> str:
        """A name that is equal for the candidates that fail together when a server is down.

        Hosts that `hosts` moves to one address are still told apart, and so are HTTP and HTTPS.
        """
        return " ".join([self.host, *urlsplit(self.address)[:2]])

    @property
    def key(self) -> str:
        """The hash of the address, under which the store keeps its file."""
        return address_key(self.address)


@dataclass(frozen=True)
class Download:
    """One file that a campaign wants: its place, and the addresses to try, in order."""

    role: str  # the product's key under `sources`
    path: Path
    candidates: tuple[Candidate, ...]
    folder: Path  # the campaign's, which holds `path`
    time_ns: int = field(default=0, compare=False)  # the start of its day, or of its month
    satellite: str = ""
    needed: bool = True  # False if it is optional, or of a day next to the span
    # For each other series that covers the date, its ANTEX, orbits and clocks.
    other_series: Callable[[], Mapping[str, list["Download"]]] = field(
        default=dict, compare=False, repr=False
    )
    # The addresses that earlier releases asked. What came from them stays, but none is asked.
    retired: tuple[Candidate, ...] = field(default=(), compare=False, repr=False)

    def __hash__(self) -> int:
        return hash(self.path)


def is_remote(address: str) -> bool:
    """Return whether an address is on a server, as opposed to a local path."""
    return address.startswith(("http://", "https://", "ftp://"))


def strip_query(address: str) -> str:
    """Return an address without its query, which may hold a secret and must not be shown."""
    return address.partition("?")[0] if is_remote(address) else address


def address_key(address: str) -> str:
    """Return a hash of an address that is equal for HTTP and HTTPS, which serve the same files."""
    return short_hash(re.sub(r"^https:", "http:", address))


def short_hash(text: str) -> str:
    """Return the first 16 hexadecimal digits of a text's SHA-256."""
    return hashlib.sha256(os.fsencode(text)).hexdigest()[:16]


def fill_placeholders(pattern: str, values: Mapping[str, str]) -> str:
    """Replace each {placeholder} that has a value, and leave all other braces as they are."""
    return PLACEHOLDER.sub(lambda match: values.get(match[1], match[0]), pattern)


def move_address(address: str, hosts: Mapping[str, str]) -> str:
    """Return an address with its host replaced by the base that `hosts` gives for it, if any.

    The base under "*" serves all other hosts, each in a folder of its name. A local address is
    returned as a plain path.
    """
    if not is_remote(address):
        return str(Path(address.removeprefix("file://")).expanduser())
    if not hosts:
        return address
    host, path = host_and_path(address)
    if host in hosts:
        return move_address(hosts[host].rstrip("/") + path, {})
    if "*" in hosts:
        return move_address(f"{hosts['*'].rstrip('/')}/{host}{path}", {})
    return address


def host_and_path(address: str) -> tuple[str, str]:
    """Return an address's host and path. The host of a local path is "".

    urlsplit gives the same, but would take half of a long plan's time.
    """
    match = _REMOTE.match(address)
    return (match[1].strip("[]").lower(), match[2]) if match else ("", address)


def distinct(downloads: Iterable[Download]) -> list[Download]:
    """Return one download for each path, which is needed if any of those for that path is."""
    by_path: dict[Path, Download] = {}
    for one in downloads:
        if one.path not in by_path or one.needed:
            by_path[one.path] = one
    return list(by_path.values())
