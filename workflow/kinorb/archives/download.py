"""Get one file of a campaign from the first mirror that has it, and judge it before keeping it."""

import datetime as dt
import hashlib
import re
import time
import warnings
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from urllib.parse import urlsplit

from kinorb.archives.receipts import Receipt, keep, kept_path, restore
from kinorb.archives.sources import Candidate, Download
from kinorb.archives.transfer import (
    LOGIN_ADVICE,
    AbsentError,
    Client,
    ClosedError,
    DamagedError,
    LoginError,
    Network,
    PassingError,
    TransferError,
    is_remote,
    shown,
)
from kinorb.errors import InputError, KinorbError, warn
from kinorb.formats.kinds import Kind, described, kind_of
from kinorb.formats.source import Source, unpack, write_tar
from kinorb.pipeline.roles import ROLES

_LEVEL1B_MEMBER = re.compile(r"(?i)(GPS|GNV|SCA)1B_[0-9-]{10}_[A-Z]_[0-9]+\.(dat|asc|txt)(\.gz)?")
_PASSED_OVER = "passed over by the configuration"
_LONGEST_WAIT_S = 300.0
_DOWN_FOR_S = 600.0  # for this long, other jobs try a host that failed us last


def download(wanted: Download, network: Network) -> None:
    """A file that was fetched before is not fetched again; `kinorb refresh` does that."""
    old = Receipt.of(wanted.path)
    addresses = [shown(one.address) for one in wanted.candidates if is_remote(one.address)]
    if old and old.address in addresses and kept_path(wanted.path).exists():
        restore(wanted.path)
        print(f"{old.name}: fetched before")
        return
    content, receipt = fetch(wanted, network)
    if receipt.lacking and wanted.role == "antex":
        raise InputError(receipt.name, f"{receipt.lacking}; no arc can be solved without it")
    if receipt.lacking and old and not old.lacking:
        kept_path(wanted.path).replace(kept_path(wanted.path, ".earlier"))
    keep(wanted.path, content, receipt)
    outcome = receipt.lacking or f"{receipt.bytes / 1e6:.1f} MB from {receipt.address}"
    print(f"{receipt.name}: {outcome}")


def fetch(wanted: Download, network: Network) -> tuple[bytes, Receipt]:
    """An empty file if the archives lack it. If one of them may still have it, an error."""
    client, folder = Client(network), kept_path(wanted.path).parent
    now = dt.datetime.now(dt.UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
    pending, outcomes = open_candidates(wanted, network)
    name = (pending or wanted.candidates)[0].name
    pending.sort(key=lambda one: _is_down(folder, one))
    for attempt in range(network.retries + 1):
        down: dict[str, TransferError] = {}
        for candidate in pending:
            host = urlsplit(candidate.address).netloc
            try:
                if host in down:
                    raise down[host]
                content, receipt = _get(client, candidate, wanted.role, folder)
                return content, replace(receipt, time_utc=now)
            except TransferError as error:
                outcomes[candidate] = error
                if isinstance(error, LoginError) and host not in down:
                    warn(f"{host}: {error}")
                if isinstance(error, LoginError) or getattr(error, "host_down", False):
                    down[host] = error
                    folder.mkdir(parents=True, exist_ok=True)
                    _down_mark(folder, candidate).touch()
        remote = [one for one in pending if is_remote(one.address)]
        passing = {one: e for one in remote if isinstance(e := outcomes[one], PassingError)}
        if not (pending := list(passing)) or attempt == network.retries:
            break
        wait_s = max(network.backoff_s * 2**attempt, *(error.wait_s for error in passing.values()))
        print(f"{shown(pending[0].address)}: {passing[pending[0]]}; trying again in {wait_s:g} s")
        time.sleep(min(wait_s, _LONGEST_WAIT_S))

    return b"", Receipt(name, now, lacking=_why_lacking(wanted, outcomes))


def _why_lacking(wanted: Download, outcomes: dict[Candidate, TransferError]) -> str:
    """Raises an error unless every mirror that can be asked is without a sound copy."""
    asked = {one: error for one, error in outcomes.items() if not isinstance(error, ClosedError)}
    if asked and all(isinstance(error, AbsentError | DamagedError) for error in asked.values()):
        hosts = dict.fromkeys(urlsplit(one.address).netloc or "the local folder" for one in asked)
        damage = [error for error in asked.values() if isinstance(error, DamagedError)]
        places = ", ".join(hosts)
        return f"no sound copy in {places}: {damage[0]}" if damage else f"not found in {places}"
    if not asked and _PASSED_OVER in map(str, outcomes.values()):
        return "every mirror is passed over, or needs a login"
    lines = [f"  {shown(one.address)}: {error}" for one, error in outcomes.items()]
    raise KinorbError(
        "\n".join([f"cannot get {wanted.path}:", *lines])
        + "\nRun again to go on from here. `kinorb check-sources` tests every source. To do "
        "without a host that stays down, add `hosts: {ITS.NAME: null}` to the configuration."
    )


def open_candidates(
    wanted: Download, network: Network
) -> tuple[list[Candidate], dict[Candidate, TransferError]]:
    """Those worth asking, and why not the others."""
    closed: dict[Candidate, TransferError] = {}
    try:
        if any(one.login for one in wanted.candidates) and not network.credentials():
            raise ClosedError(f"it needs an Earthdata login: {LOGIN_ADVICE}")
    except TransferError as error:
        closed = {one: error for one in wanted.candidates if one.login}
    closed |= {
        one: ClosedError(_PASSED_OVER)
        for one in wanted.candidates
        if one.host in network.passed_over
    }
    return [one for one in wanted.candidates if one not in closed], closed


def _down_mark(folder: Path, candidate: Candidate) -> Path:
    return folder / (re.sub(r"\W", "_", urlsplit(candidate.address).netloc) + ".down")


def _is_down(folder: Path, candidate: Candidate) -> bool:
    mark = _down_mark(folder, candidate)
    return mark.exists() and time.time() - mark.stat().st_mtime < _DOWN_FOR_S


def judge_page(start: bytes) -> None:
    """Archives answer with a web page and status 200, for a missing file and for much else."""
    if kind_of(Source("", start)) is not Kind.HTML:
        return
    if re.search(rb"(?i)not\s+found|does\s+not\s+exist", start):
        raise AbsentError("a web page that says the file was not found")
    if re.search(rb"(?i)earthdata|log ?in|sign in", start):
        raise TransferError(f"a login page came in place of the file: {LOGIN_ADVICE}")
    raise PassingError("a web page came in place of the file; open the address in a browser")


def _get(client: Client, candidate: Candidate, role: str, folder: Path) -> tuple[bytes, Receipt]:
    content, known_whole = client.get(candidate.address, folder)
    remote = is_remote(candidate.address)
    if remote:
        judge_page(content[:16384])
    if candidate.checksums:
        _check_sum(client, candidate, content, folder)
    try:
        sources = _judged(candidate.name, content, role, thoroughly=not known_whole)
    except InputError as error:
        # Content of another kind is more likely the server's trouble than the archive's file.
        damaged = not remote or (known_whole and "but this is" not in error.cause)
        raise (DamagedError if damaged else PassingError)(error.cause) from None
    members = ((one.name.rpartition(":")[2], one.data) for one in sources)
    kept = write_tar(members) if role == "level1b" else content
    receipt = Receipt(
        name=candidate.name,
        time_utc="",
        address=shown(candidate.address),
        sha256=sources[0].sha256,
        bytes=len(content),
        kept_sha256=hashlib.sha256(kept).hexdigest(),
        content_sha256=hashlib.sha256(b"".join(one.data for one in sources)).hexdigest(),
    )
    return kept, receipt


def _judged(name: str, content: bytes, role: str, *, thoroughly: bool) -> list[Source]:
    """The content unpacks and is of the right kind. A cut .Z file shows only when it is parsed."""
    if role == "level1b":
        sources = unpack(name, content, lambda member: bool(_LEVEL1B_MEMBER.fullmatch(member)))
        if not sources:
            raise AbsentError("the tarball holds no GPS1B, GNV1B or SCA1B")
        if sources[0].name == name:
            raise InputError(name, f"expected a tarball, but this is {described(sources[0])}")
        return sorted({one.name: one for one in sources}.values(), key=lambda one: one.name)
    sources = unpack(name, content)
    thoroughly |= content.startswith(b"\x1f\x9d") and not sources[0].data.endswith(b"\n")
    if thoroughly or not any(ROLES[role].fits(one) for one in sources):
        with warnings.catch_warnings(action="ignore"):
            ROLES[role].parse(name, sources)
    return sources


def _check_sum(client: Client, candidate: Candidate, content: bytes, folder: Path) -> None:
    """Against the folder's list of checksums, if there is one and it names the file."""
    with suppress(AbsentError, ClosedError):
        address = f"{candidate.folder}/{candidate.checksums}"
        listing, _ = client.get(address, folder / candidate.name)
        with suppress(OSError):
            (folder / candidate.name).rmdir()
        line = rf"(?m)^([0-9a-fA-F]+)[ \t]+\*?{re.escape(candidate.name)}\s*$"
        stated = "".join(re.findall(line, listing.decode("latin-1"))[:1]).lower()
        algorithm = {32: "md5", 64: "sha256", 128: "sha512"}.get(len(stated))
        if algorithm and hashlib.new(algorithm, content).hexdigest() != stated:
            raise PassingError(f"the file does not match its checksum in {candidate.checksums}")


def refresh_all(
    downloads: Sequence[Download], network: Network, connections: int, *, lacking: bool = False
) -> bool:
    """Ask again for every file that was asked for before. False if some could not be asked."""

    def refresh(wanted: Download) -> str:
        old = Receipt.of(wanted.path)
        if old is None or not wanted.path.exists():
            return "not fetched yet"
        if lacking and not old.lacking:
            return "not asked for"
        try:
            content, new = fetch(wanted, network)
        except KinorbError as error:
            print(error)
            return "failed"
        if new.lacking:
            return "still lacking" if old.lacking else "gone from the archives, and kept"
        if new.content_sha256 == old.content_sha256:
            return "unchanged"
        keep(wanted.path, content, new)
        print(f"{wanted.path}: replaced from {new.address}")
        return "replaced"

    with ThreadPoolExecutor(connections) as pool:
        outcomes = list(pool.map(refresh, downloads))
    print(", ".join(f"{outcomes.count(what)} {what}" for what in sorted(set(outcomes))))
    if "replaced" in outcomes:
        print("Run snakemake to redo what depends on them.")
    return "failed" not in outcomes
