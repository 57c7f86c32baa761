"""Judge what a mirror sent before it is kept, and reduce a tarball to the members that are read."""

import gzip
import hashlib
import re
import threading
import warnings
from contextlib import nullcontext

from kinorb.archives.network import (
    LOGIN_ADVICE,
    AbsentError,
    DamagedError,
    PassingError,
    TransferError,
)
from kinorb.archives.receipts import Receipt
from kinorb.archives.sources import IN_LEVEL1B, Candidate, strip_query
from kinorb.errors import InputError
from kinorb.formats.kinds import Kind, describe_format, detect_kind
from kinorb.formats.level1b_members import Member, choose_preferred_members
from kinorb.formats.source import Source, unpack, write_tar
from kinorb.pipeline.roles import ROLES

_LEVEL1B_PRODUCTS = ("GPS1B", "GNV1B", "SCA1B", "KBR1B")
_LARGE_TEXT_BYTES = 2**20
_LARGE_FILE_BYTES = 32 * 2**20
# Threads take turns at unpacking large files, for the memory's sake, and at silencing warnings.
_PARSE_LOCK = threading.RLock()


def reject_web_page(candidate: Candidate, start: bytes, redirected_to: str) -> None:
    """Raise the fitting TransferError if the start of what a server sent is a web page.

    Archives answer with a web page and status 200 for a missing file, and for much else. Most home
    pages link to a login, and NASA's name Earthdata, so such words alone do not mark a login page.
    `redirected_to` is the address at which the request ended, or "" if it was not redirected.
    """
    if detect_kind(Source("", start)) is not Kind.HTML:
        return
    if re.search(rb"(?i)not\s+found|does\s+not\s+exist", start):
        raise AbsentError("a web page that says the file was not found")
    asks_password = candidate.login and re.search(rb"(?i)type=.?password", start)
    if asks_password or re.search(rb"(?i)<title>\s*earthdata login", start):
        raise TransferError(f"a login page came in place of the file: {LOGIN_ADVICE}")
    if redirected_to:
        page = re.sub(r"(?<=//)[^/]*@|[#;].*", "", strip_query(redirected_to))
        raise PassingError(
            f"it redirects to the web page {page}; if the archive has moved, give its new "
            "address under `hosts`"
        )
    raise PassingError("a web page came in place of the file; open the address in a browser")


def check_listed_checksum(candidate: Candidate, content: bytes, listing: bytes) -> None:
    """Raise PassingError if the folder's list of checksums gives another one for the file."""
    line = rf"(?m)^([0-9a-fA-F]+)[ \t]+\*?{re.escape(candidate.name)}\s*$"
    entry = re.search(line, listing.decode("latin-1"))
    stated = entry[1].lower() if entry else ""
    algorithm = {32: "md5", 64: "sha256", 128: "sha512"}.get(len(stated))
    if algorithm and hashlib.new(algorithm, content).hexdigest() != stated:
        raise PassingError(f"the file does not match its checksum in {candidate.checksums}")


def accept_file(
    candidate: Candidate, role: str, content: bytes, *, known_whole: bool
) -> tuple[bytes, Receipt]:
    """Check a fetched file, and return the content to keep with its receipt.

    A file that fails raises TransferError. `known_whole` says that it has the length that the
    server announced; otherwise it is parsed to its end. Of a Level-1B tarball, only the members
    that kinorb reads are kept, and those are not parsed.
    """
    sha256 = hashlib.sha256(content).hexdigest()
    if candidate.sha256 not in ("", sha256):
        raise (DamagedError if known_whole else PassingError)(
            f"its SHA-256 is {sha256}, not the pinned {candidate.sha256}"
        )
    try:
        with _PARSE_LOCK if len(content) > _LARGE_FILE_BYTES else nullcontext():
            if role == "level1b":
                sources = _level1b_members(candidate.name, content)
            else:
                sources = _unpack_and_check(
                    candidate.name, content, role, thoroughly=not known_whole
                )
    except InputError as error:
        # Content of another kind is more likely the server's trouble than the archive's file.
        damaged = not candidate.is_remote or (known_whole and "but this is" not in error.cause)
        raise (DamagedError if damaged else PassingError)(error.cause) from None
    kept = write_tar(map(_pack_member, sources)) if role == "level1b" else content
    unpacked = hashlib.sha256()
    for one in sources:
        unpacked.update(one.data)
    return kept, Receipt(
        name=candidate.name,
        address=strip_query(candidate.address),
        sha256=sha256,
        bytes=len(content),
        kept_sha256=hashlib.sha256(kept).hexdigest() if role == "level1b" else sha256,
        content_sha256=unpacked.hexdigest(),
        key=candidate.key,
        kept_bytes=len(kept),
        products=list(_LEVEL1B_PRODUCTS) if role == "level1b" else [],
    )


def parses_as(role: str, name: str, content: bytes) -> bool:
    """Return whether a file's content can be read to its end as the product of a role."""
    try:
        with _PARSE_LOCK, warnings.catch_warnings(action="ignore"):
            if role != "level1b":
                ROLES[role].parse(name, unpack(name, content))
                return True
            for member in _level1b_members(name, content):
                fitting = [ROLES[one] for one in IN_LEVEL1B if ROLES[one].fits(member)]
                if not fitting:
                    return False
                fitting[0].read(member)
    except (InputError, AbsentError):
        return False
    return True


def _unpack_and_check(name: str, content: bytes, role: str, *, thoroughly: bool) -> list[Source]:
    """Unpack a file, and raise InputError unless it is of a kind that the role reads.

    With `thoroughly` it is also parsed, as is a .Z file that may be cut, which unpacks unnoticed.
    """
    sources = unpack(name, content)
    may_be_cut = content.startswith(b"\x1f\x9d") and not sources[0].data.endswith(b"\n")
    if thoroughly or may_be_cut or not any(ROLES[role].fits(one) for one in sources):
        with _PARSE_LOCK, warnings.catch_warnings(action="ignore"):
            ROLES[role].parse(name, sources)
    return sources


def _level1b_members(name: str, content: bytes) -> list[Source]:
    """Unpack the members of a Level-1B tarball that kinorb reads, each product once, by name."""

    def is_read(base_name: str) -> bool:
        member = Member.named(base_name)
        return member is not None and member.serves(_LEVEL1B_PRODUCTS)

    sources = unpack(name, content, is_read)
    if not sources:
        raise AbsentError(f"the tarball holds none of {', '.join(_LEVEL1B_PRODUCTS)}")
    if sources[0].name == name:
        raise InputError(name, f"expected a tarball, but this is {describe_format(sources[0])}")
    by_name = {one.name: one for one in sources}
    return [by_name[name] for name in sorted(choose_preferred_members(by_name))]


def _pack_member(source: Source) -> tuple[str, bytes]:
    """Return the name and content under which a tarball's member is kept.

    Large text is compressed, to about a third. Binary members would gain little and read slower.
    """
    name = source.name.rpartition(":")[2]
    member = Member.named(name)
    if member and member.form != "DAT" and len(source.data) > _LARGE_TEXT_BYTES:
        return f"{name.removesuffix('.gz')}.gz", gzip.compress(source.data, 1, mtime=0)
    return name, source.data
