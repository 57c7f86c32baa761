"""How the archives may be asked, and the ways in which asking fails."""

import netrc
import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import urlsplit

from kinorb.archives.sources import Candidate, Download

CHUNK_BYTES = 2**16
_CONNECT_TIMEOUT_S = 15.0
LOGIN_ADVICE = (
    "put 'machine urs.earthdata.nasa.gov login NAME password SECRET' into ~/.netrc, "
    "and check that this login works in a browser"
)
PROXY_FAULT = "the proxy "  # starts each cause for which the archive is not to blame


class TransferError(Exception):
    """An attempt gave no file. Another attempt is of no use, unless this is a PassingError."""


class AbsentError(TransferError):
    """The server says that it has no such file."""


class PassedOverError(TransferError):
    """The configuration sets the mirror's host to null under `hosts`."""

    def __init__(self) -> None:
        super().__init__("skipped, as it is null under `hosts`")


class NoLoginError(TransferError):
    """The mirror needs an Earthdata login, and the user has none."""

    def __init__(self) -> None:
        super().__init__(f"it needs an Earthdata login: {LOGIN_ADVICE}")


class LoginError(TransferError):
    """The login host refused the credentials."""


class CertificateError(TransferError):
    """The server's TLS certificate could not be verified."""


class PassingError(TransferError):
    """The fault may pass, so that another attempt may succeed."""

    def __init__(self, message: str, wait_s: float = 0.0) -> None:
        super().__init__(message)
        self.wait_s = wait_s  # as the server asks for in Retry-After
        self.bytes_held = 0  # of the file, when a transfer broke off


class DownError(PassingError):
    """No connection could be made."""


class SilenceError(PassingError):
    """The server sent nothing for a whole time-out."""


class DamagedError(PassingError):
    """The file came whole but is damaged. If it does so every time, the archive's copy is."""


def connection_error(error: BaseException, *, connected: bool) -> TransferError:
    """Translate a library's error into a TransferError in our own words.

    The libraries' messages hold addresses with their login codes, so they are never shown.
    `connected` says that the connection had been made, so that the transfer broke off.
    """
    text = f"{type(error).__name__} {error}".lower()
    if refusal := re.search(r"certificate verify failed(?:: ([\w -]*\w))?", text):
        return CertificateError(
            f"its TLS certificate could not be verified ({refusal[1] or 'no reason given'}; if you "
            "trust its issuer, set REQUESTS_CA_BUNDLE to a file that has the issuer's certificate)"
        )
    if "ca certificate bundle" in text or "[x509" in text:
        return CertificateError(
            "its TLS certificate could not be verified (REQUESTS_CA_BUNDLE, or else "
            "CURL_CA_BUNDLE, must name a file of certificates in PEM format)"
        )
    if "timed out" in text or "timeout" in type(error).__name__.lower():
        return SilenceError("no answer in time")
    causes = {
        "refused": "connection refused",
        "resol": "its name is not known",
        "gaierror": "its name is not known",
        "is unreachable": "the network is unreachable",
        "no route": "the network is unreachable",
    }
    if connected:
        return PassingError("the transfer broke off")
    cause = next((cause for word, cause in causes.items() if word in text), None)
    return DownError(cause) if cause else PassingError("connection lost")


@dataclass(frozen=True)
class Body:
    """The content that a server is sending, which may be the rest of a file."""

    size: int | None  # of the whole file, if the server tells
    start: int  # where these chunks begin in it
    version: str  # its ETag or date, by which a later request resumes
    chunks: Iterator[bytes]


@dataclass(frozen=True)
class Network:
    """The settings by which archives are asked: login host, patience, and hosts to skip."""

    login_url: str
    timeout_s: float
    retries: int
    backoff_s: float
    passed_over: Sequence[str] = ()

    @property
    def connect_timeout_s(self) -> float:
        return min(_CONNECT_TIMEOUT_S, self.timeout_s)

    def credentials(self) -> tuple[str, str] | None:
        """Return the user name and password that .netrc has for the login host, or None.

        A `default` entry does not count. An unreadable .netrc raises TransferError.
        """
        try:
            hosts = netrc.netrc(os.environ.get("NETRC") or str(Path.home() / ".netrc")).hosts
        except FileNotFoundError:
            return None
        except (OSError, ValueError, netrc.NetrcParseError):
            # The parser's own message may quote the password.
            raise TransferError(f".netrc cannot be read; {LOGIN_ADVICE}") from None
        entry = hosts.get(urlsplit(self.login_url).hostname or "")
        return (entry[0], entry[2]) if entry else None

    def has_login(self) -> bool:
        """Return whether .netrc can be read and has an entry for the login host."""
        try:
            return bool(self.credentials())
        except TransferError:
            return False


def open_candidates(
    wanted: Download, network: Network
) -> tuple[list[Candidate], dict[Candidate, TransferError]]:
    """Return the candidates that may be asked, and for each of the others the reason why not."""
    closed: dict[Candidate, TransferError] = {}
    behind_login = [one for one in wanted.candidates if one.login]
    try:
        if behind_login and not network.credentials():
            raise NoLoginError
    except TransferError as error:
        closed = dict.fromkeys(behind_login, error)
    closed |= {
        one: PassedOverError() for one in wanted.candidates if one.host in network.passed_over
    }
    return [one for one in wanted.candidates if one not in closed], closed
