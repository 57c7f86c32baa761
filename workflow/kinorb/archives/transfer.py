"""One attempt to get one address: over HTTP(S) or FTP, or from a local folder."""

import sys
import time
from collections.abc import Callable, Generator, Iterator
from contextlib import closing
from itertools import islice
from pathlib import Path
from urllib.parse import urljoin

import requests
import urllib3
from requests.adapters import HTTPAdapter
from requests.auth import HTTPBasicAuth

from kinorb import __version__
from kinorb.archives.ftp import open_ftp
from kinorb.archives.network import (
    CHUNK_BYTES,
    LOGIN_ADVICE,
    PROXY_FAULT,
    AbsentError,
    Body,
    DownError,
    LoginError,
    Network,
    NoLoginError,
    PassingError,
    SilenceError,
    TransferError,
    connection_error,
)
from kinorb.archives.proxy import Proxy, direct_ftp_hint
from kinorb.archives.sources import is_remote, short_hash, strip_query
from kinorb.formats.source import MAX_UNPACKED_BYTES

_MAX_REDIRECTS = 10
_MAX_SMALL_FILE_CHUNKS = 2**13
_PROGRESS_EVERY_S = 5.0
# The errors of requests are OSErrors, and it raises a plain one for a missing CA bundle.
_REQUEST_ERRORS = (OSError, urllib3.exceptions.HTTPError, ValueError)
Auth = Callable[[requests.PreparedRequest], requests.PreparedRequest]


class Client:
    """A session that reads addresses, one attempt a call, and raises TransferError on failure."""

    def __init__(self, network: Network) -> None:
        self.network = network
        self._session = requests.Session()
        self._session.headers["User-Agent"] = f"kinorb/{__version__} python-requests"
        self._session.headers["Accept-Encoding"] = "identity"
        self._session.mount("ftp://", HTTPAdapter())  # a proxy is asked for such a file in HTTP
        self.redirected_to = ""  # where the last request ended, if not at its own address

    def read_start(self, address: str) -> bytes:
        """Return the first chunk of a file, without fetching the rest."""
        with closing(self._open(address, 0, "")) as opened:
            return next(next(opened).chunks, b"")

    def read_small_file(self, address: str) -> bytes:
        """Return the content of a small file, such as a list of checksums, without resuming."""
        with closing(self._open(address, 0, "")) as opened:
            return b"".join(islice(next(opened).chunks, _MAX_SMALL_FILE_CHUNKS))

    def get(self, address: str, folder: Path) -> tuple[bytes, bool]:
        """Return a file's content, and whether its length is known to be right.

        What arrives is written to a partial file in `folder`, which the next attempt resumes.
        """
        if not is_remote(address):
            return _read_local_file(address), True
        part = folder / f"{short_hash(address)}.part"
        version_file = part.with_suffix(".version")
        version = version_file.read_text() if part.exists() and version_file.exists() else ""
        with closing(self._open(address, part.stat().st_size if version else 0, version)) as opened:
            body = next(opened)
            folder.mkdir(parents=True, exist_ok=True)
            if not body.start:
                part.write_bytes(b"")
            version_file.write_text(body.version)
            try:
                _append_body(body, part, strip_query(address))
            except PassingError as error:
                error.bytes_held = part.stat().st_size
                raise
        content = part.read_bytes()
        part.unlink()
        version_file.unlink()
        return content, body.size is not None

    def _open(self, address: str, start: int, version: str) -> Generator[Body, None, None]:
        """Open an address and yield its one Body, which stays readable until this is closed.

        The body begins at byte `start` if the server can resume and still has that `version`.
        """
        self.redirected_to = ""
        if not is_remote(address):
            content = _read_local_file(address)
            yield Body(len(content), 0, "", iter([content]))
            return
        proxy = Proxy.of(address)
        if address.startswith("ftp://") and not (proxy and proxy.speaks_http):
            try:
                yield from open_ftp(address, start, version, self.network)
            except (DownError, SilenceError) as error:
                raise type(error)(f"{error}{direct_ftp_hint(address)}") from None
            return
        try:
            yield from self._open_http(address, start, version)
        except TransferError as error:
            # A refusal, a gateway's error or silence may be the proxy's as well as the archive's.
            may_be_proxy = not isinstance(error, AbsentError | LoginError | NoLoginError)
            if proxy and may_be_proxy and not str(error).startswith(PROXY_FAULT):
                error.args = (f"{error}, through the proxy {proxy}",)
            raise

    def _send(self, address: str, headers: dict[str, str], auth: Auth) -> requests.Response:
        """Send one GET request, and return the response without following a redirect."""
        proxy, timeout = Proxy.of(address), (self.network.connect_timeout_s, self.network.timeout_s)
        try:
            response = self._session.get(
                address,
                headers=headers,
                auth=auth,
                timeout=timeout,
                stream=True,
                allow_redirects=False,
            )
        except _REQUEST_ERRORS as error:
            if proxy:
                raise proxy.translate_error(error) from None
            raise
        if proxy and response.status_code == 407:
            response.close()
            raise proxy.login_error()
        return response

    def _request(self, address: str, headers: dict[str, str]) -> requests.Response:
        """Request an address and follow its redirects, with credentials for the login host only."""
        login = self.network.login_url.rstrip("/") + "/"
        for _ in range(_MAX_REDIRECTS):
            is_login = address.startswith(login)
            credentials = self.network.credentials() if is_login else None
            if is_login and not credentials:
                raise NoLoginError
            # Given any `auth`, requests does not send .netrc's default entry to every host.
            auth = HTTPBasicAuth(*(word.encode() for word in credentials)) if credentials else None
            response = self._send(address, headers, auth or _no_auth)
            if not response.is_redirect and not is_login:
                return response
            response.close()
            if not response.is_redirect:
                _require_success(
                    response, refusal=LoginError(f"the login was refused: {LOGIN_ADVICE}")
                )
                raise TransferError(f"the login did not lead back to the file: {LOGIN_ADVICE}")
            self.redirected_to = address = urljoin(address, response.headers["Location"])
        raise TransferError(f"more than {_MAX_REDIRECTS} redirects")

    def _open_http(self, address: str, start: int, version: str) -> Generator[Body, None, None]:
        """Open an address over HTTP and yield its one Body, as `_open` describes."""
        resume = {"Range": f"bytes={start}-", "If-Range": version} if start else {}
        try:
            response = self._request(address, resume)
            resumed = response.headers.get("Content-Range", "").startswith(f"bytes {start}-")
            if response.status_code == 416 or (response.status_code == 206 and not resumed):
                response.close()
                response = self._request(address, {})
        except _REQUEST_ERRORS as error:
            raise connection_error(error, connected=False) from None

        def chunks() -> Iterator[bytes]:
            try:
                while chunk := response.raw.read1(CHUNK_BYTES, decode_content=False):
                    yield chunk
            except (urllib3.exceptions.HTTPError, OSError) as error:
                raise connection_error(error, connected=True) from None

        with response:
            _require_success(
                response, refusal=TransferError(f"HTTP {response.status_code}: no access")
            )
            if response.status_code != 206:  # the server sends the whole file
                start = 0
            length = response.headers.get("Content-Length", "")
            version = response.headers.get("ETag") or response.headers.get("Last-Modified", "")
            yield Body(
                start + int(length) if length.isdecimal() else None, start, version, chunks()
            )


def _read_local_file(address: str) -> bytes:
    """Return a file's content; raise AbsentError if it is missing, TransferError if unreadable."""
    try:
        return Path(address).read_bytes()
    except (FileNotFoundError, NotADirectoryError):
        raise AbsentError("no such file") from None
    except OSError as error:
        raise TransferError(f"cannot be read: {error.strerror}") from None


def _append_body(body: Body, part: Path, label: str) -> None:
    """Append a body to a partial file, print progress under `label`, and check the length."""
    total = f" of {body.size / 1e6:.1f}" if body.size else ""
    reported_s = time.monotonic()
    with part.open("ab") as file:
        for chunk in body.chunks:
            file.write(chunk)
            if file.tell() > MAX_UNPACKED_BYTES:
                part.unlink()
                raise TransferError(f"the file is over {MAX_UNPACKED_BYTES // 2**30} GiB")
            if time.monotonic() - reported_s > _PROGRESS_EVERY_S:
                reported_s = time.monotonic()
                print(f"{label}: {file.tell() / 1e6:.1f}{total} MB", file=sys.stderr)
        if body.size is not None and file.tell() < body.size:
            raise PassingError(f"the transfer broke off at {file.tell()} of {body.size} bytes")


def _no_auth(request: requests.PreparedRequest) -> requests.PreparedRequest:
    """Leave a request as it is. As its `auth`, this keeps requests from applying .netrc."""
    return request


def _require_success(response: requests.Response, refusal: TransferError) -> None:
    """Raise the TransferError that a response's status calls for: `refusal` for 401 and 403."""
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
