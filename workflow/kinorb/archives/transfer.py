"""One attempt to get one address: over HTTP(S) or FTP, or from a local folder."""

import ftplib
import hashlib
import netrc
import os
import sys
import time
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import unquote, urljoin, urlsplit

import requests
import urllib3

from kinorb import __version__
from kinorb.formats.source import MAX_UNPACKED_BYTES

_CHUNK_BYTES = 2**16
_MAX_REDIRECTS = 10
_CONNECT_TIMEOUT_S = 15.0
_PROGRESS_EVERY_S = 5.0
LOGIN_ADVICE = (
    "put 'machine urs.earthdata.nasa.gov login NAME password SECRET' into ~/.netrc, "
    "and check that this login works in a browser"
)


class TransferError(Exception):
    """No file came. Only asking the user helps, unless it is one of the kinds below."""


class AbsentError(TransferError):
    """The server says that it has no such file."""


class ClosedError(TransferError):
    """The mirror is not for this user, who has no login or has passed it over."""


class LoginError(TransferError):
    """The login host refused the credentials."""


class PassingError(TransferError):
    """Another attempt may succeed."""

    def __init__(self, message: str, wait_s: float = 0.0, *, host_down: bool = False) -> None:
        super().__init__(message)
        self.wait_s, self.host_down = wait_s, host_down


class DamagedError(PassingError):
    """The file came whole but is damaged. If it does so every time, the archive's copy is."""


@dataclass(frozen=True)
class Network:
    login_url: str
    timeout_s: float
    retries: int
    backoff_s: float
    passed_over: Sequence[str] = ()

    def credentials(self) -> tuple[str, str] | None:
        """Only the login host's own entry counts, never a `default` one."""
        try:
            hosts = netrc.netrc(os.environ.get("NETRC") or str(Path.home() / ".netrc")).hosts
        except FileNotFoundError:
            return None
        except (OSError, ValueError, netrc.NetrcParseError):
            # The parser's own message may quote the password.
            raise TransferError(f".netrc cannot be read; {LOGIN_ADVICE}") from None
        entry = hosts.get(urlsplit(self.login_url).hostname or "")
        return (entry[0], entry[2]) if entry else None


@dataclass(frozen=True)
class Body:
    size: int | None  # of the whole file, if the server tells
    start: int  # where these chunks begin in it
    version: str  # its ETag or date, by which a later request resumes
    chunks: Iterator[bytes]


def is_remote(address: str) -> bool:
    return address.startswith(("http://", "https://", "ftp://"))


def shown(address: str) -> str:
    """Without its query, which may be a secret."""
    return address.partition("?")[0] if is_remote(address) else address


class Client:
    def __init__(self, network: Network) -> None:
        self.network = network
        self._session = requests.Session()
        self._session.headers["User-Agent"] = f"kinorb/{__version__} python-requests"
        self._session.headers["Accept-Encoding"] = "identity"

    def start_of(self, address: str) -> bytes:
        with closing(self._open(address, 0, "")) as opened:
            return next(next(opened).chunks, b"")

    def get(self, address: str, folder: Path) -> tuple[bytes, bool]:
        """The content, and whether its length is known to be right.

        What arrives is written to a partial file in `folder`, which the next attempt resumes.
        """
        part = folder / f"{hashlib.sha256(address.encode()).hexdigest()[:16]}.part"
        version_file = part.with_suffix(".version")
        version = version_file.read_text() if part.exists() and version_file.exists() else ""
        with closing(self._open(address, part.stat().st_size if version else 0, version)) as opened:
            body = next(opened)
            folder.mkdir(parents=True, exist_ok=True)
            with part.open("ab" if body.start else "wb") as file:
                version_file.write_text(body.version)
                reported_s = time.monotonic()
                for chunk in body.chunks:
                    file.write(chunk)
                    if file.tell() > MAX_UNPACKED_BYTES:
                        part.unlink()
                        raise TransferError(f"the file is over {MAX_UNPACKED_BYTES // 2**30} GiB")
                    if time.monotonic() - reported_s > _PROGRESS_EVERY_S:
                        reported_s = time.monotonic()
                        total = f" of {body.size / 1e6:.1f}" if body.size else ""
                        print(
                            f"{shown(address)}: {file.tell() / 1e6:.1f}{total} MB", file=sys.stderr
                        )
        if body.size is not None and part.stat().st_size < body.size:
            raise PassingError(
                f"the transfer broke off at {part.stat().st_size} of {body.size} bytes"
            )
        content = part.read_bytes()
        part.unlink()
        version_file.unlink()
        return content, body.size is not None

    def _open(self, address: str, start: int, version: str) -> Generator[Body, None, None]:
        """Yields once. Errors while its chunks are read are translated like those of opening."""
        opener = self._ftp if address.startswith("ftp://") else self._http
        return opener(address, start, version) if is_remote(address) else self._local(address)

    def _local(self, address: str) -> Generator[Body, None, None]:
        try:
            content = Path(address).read_bytes()
        except (FileNotFoundError, NotADirectoryError):
            raise AbsentError("no such file") from None
        except OSError as error:
            raise TransferError(f"cannot be read: {error.strerror}") from None
        yield Body(len(content), 0, "", iter([content]))

    def _request(self, address: str, headers: dict[str, str]) -> requests.Response:
        """Redirects are followed here, so that credentials go to the login host alone."""
        login = self.network.login_url.rstrip("/") + "/"
        timeout = min(_CONNECT_TIMEOUT_S, self.network.timeout_s), self.network.timeout_s
        for _ in range(_MAX_REDIRECTS):
            is_login = address.startswith(login)
            credentials = self.network.credentials() if is_login else None
            if is_login and not credentials:
                raise ClosedError(f"it needs an Earthdata login: {LOGIN_ADVICE}")
            # Given any `auth`, requests does not send .netrc's default entry to every host.
            auth: Any = tuple(word.encode() for word in credentials) if credentials else _unchanged
            response = self._session.get(
                address,
                headers=headers,
                auth=auth,
                timeout=timeout,
                stream=True,
                allow_redirects=False,
            )
            if not response.is_redirect and not is_login:
                return response
            response.close()
            if not response.is_redirect:
                _require_success(
                    response, refusal=LoginError(f"the login was refused: {LOGIN_ADVICE}")
                )
                raise TransferError(f"the login did not lead back to the file: {LOGIN_ADVICE}")
            address = urljoin(address, response.headers["Location"])
        raise TransferError(f"more than {_MAX_REDIRECTS} redirects")

    def _http(self, address: str, start: int, version: str) -> Generator[Body, None, None]:
        resume = {"Range": f"bytes={start}-", "If-Range": version} if start else {}
        try:
            response = self._request(address, resume)
            resumed = response.headers.get("Content-Range", "").startswith(f"bytes {start}-")
            if response.status_code == 416 or (response.status_code == 206 and not resumed):
                response.close()
                response = self._request(address, {})
        except requests.RequestException as error:
            raise PassingError(_cause(error), host_down=True) from None

        def chunks() -> Iterator[bytes]:
            try:
                while chunk := response.raw.read1(_CHUNK_BYTES, decode_content=False):
                    yield chunk
            except (urllib3.exceptions.HTTPError, OSError) as error:
                raise PassingError(f"the transfer broke off: {_cause(error)}") from None

        with response:
            _require_success(
                response, refusal=TransferError(f"HTTP {response.status_code}: no access")
            )
            start *= response.status_code == 206
            length = response.headers.get("Content-Length", "")
            version = response.headers.get("ETag") or response.headers.get("Last-Modified", "")
            yield Body(
                start + int(length) if length.isdecimal() else None, start, version, chunks()
            )

    def _ftp(self, address: str, start: int, version: str) -> Generator[Body, None, None]:
        parts = urlsplit(address)
        path = unquote(parts.path)
        with closing(ftplib.FTP(timeout=self.network.timeout_s)) as ftp:
            try:
                ftp.connect(
                    parts.hostname or "",
                    parts.port or 21,
                    min(_CONNECT_TIMEOUT_S, ftp.timeout or 1),
                )
                ftp.timeout = self.network.timeout_s
                ftp.login()
                ftp.voidcmd("TYPE I")
                try:
                    size, now = ftp.size(path), ftp.voidcmd(f"MDTM {path}")
                except ftplib.error_perm:  # RETR tells whether the file or the command is unknown
                    size, now = None, ""
                start *= now == version and start < (size or 0)
                connection = ftp.transfercmd(f"RETR {path}", start or None)
            except ftplib.error_perm as error:
                if str(error).startswith("550"):
                    raise AbsentError("FTP 550: no such file") from None
                raise PassingError(f"FTP {str(error)[:3]}: no access, or too many users") from None
            except ftplib.all_errors as error:
                raise PassingError(_cause(error), host_down=True) from None

            def chunks() -> Iterator[bytes]:
                try:
                    while chunk := connection.recv(_CHUNK_BYTES):
                        yield chunk
                    ftp.voidresp()
                except ftplib.all_errors as error:
                    raise PassingError(f"the transfer broke off: {_cause(error)}") from None

            with connection:
                yield Body(size, start, now, chunks())


def _unchanged(request: requests.PreparedRequest) -> requests.PreparedRequest:
    return request


def _require_success(response: requests.Response, refusal: TransferError) -> None:
    status = response.status_code
    if status in (404, 410):
        raise AbsentError(f"HTTP {status}: no such file")
    if status in (401, 403):
        raise refusal
    if status in (408, 425, 429) or status >= 500:
        wait = response.headers.get("Retry-After", "")
        why = "too many requests; lower download.connections" if status == 429 else "server trouble"
        raise PassingError(f"HTTP {status}: {why}", float(wait) if wait.isdecimal() else 0.0)
    if status not in (200, 206):
        raise TransferError(f"HTTP {status}")


def _cause(error: BaseException) -> str:
    """In our own words, as the libraries' messages hold addresses with their login codes."""
    text = f"{type(error).__name__} {error}".lower()
    causes = {
        "certificate": "its TLS certificate is not trusted",
        "timed out": "no answer in time",
        "timeout": "no answer in time",
        "refused": "connection refused",
        "resol": "its name is not known",
        "gaierror": "its name is not known",
        "proxy": "the proxy failed",
    }
    return next((cause for word, cause in causes.items() if word in text), "connection lost")
