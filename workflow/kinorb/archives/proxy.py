"""The proxy that the environment names for an address, and its part in a failure."""

import os
import re
from dataclasses import dataclass

import requests
from requests.utils import get_environ_proxies, select_proxy

from kinorb.archives.network import (
    PROXY_FAULT,
    CertificateError,
    DownError,
    TransferError,
    connection_error,
)

# With these statuses a proxy says that the server behind it failed (RFC 9110, section 15.6).
_GATEWAY_STATUSES = ("502", "503", "504")


@dataclass(frozen=True)
class Proxy:
    """A proxy's address, and the environment variable that names it."""

    url: str
    variable: str

    @classmethod
    def of(cls, address: str) -> "Proxy | None":
        """Return the proxy through which an address is reached, or None.

        It is that of the address's scheme, or else `all_proxy`, unless `no_proxy` exempts the host.
        """
        proxies = get_environ_proxies(address)
        if not (url := select_proxy(address, proxies)):
            return None
        scheme = address.partition(":")[0]
        variable = f"{scheme if scheme in proxies else 'all'}_proxy"
        return cls(url, variable if variable in os.environ else variable.upper())

    @property
    def scheme(self) -> str:
        return self.url.partition("://")[0].lower() if "://" in self.url else "http"

    @property
    def is_socks(self) -> bool:
        return self.scheme.startswith("socks")

    @property
    def speaks_http(self) -> bool:
        return self.scheme in ("http", "https")

    def __str__(self) -> str:
        """Return the proxy's host, port and variable, without any login in its address."""
        place = self.url.rpartition("@")[2].rpartition("://")[2].rstrip("/")
        return f"{place} ({self.variable})"

    def _own_error(self, what: str, remedy: str = "") -> DownError:
        """Return an error that blames the proxy, and not the archive behind it."""
        remedy = remedy or f"correct or unset {self.variable}, or list the archive in no_proxy"
        return DownError(f"{PROXY_FAULT}{self} {what}: {remedy}")

    def login_error(self) -> DownError:
        """Return the error for the status 407, with which the proxy asks for a login."""
        remedy = f"give it as {self.variable}=http://NAME:SECRET@HOST:PORT"
        return self._own_error("wants a login, or refuses this one", remedy)

    def translate_error(self, error: BaseException) -> TransferError:
        """Translate the error of an unanswered request, and name the proxy if it is at fault."""
        use_http = f"name an HTTP proxy as {self.variable}=http://HOST:PORT"
        if self.is_socks and isinstance(error, requests.exceptions.InvalidSchema):
            return self._own_error("is a SOCKS proxy", f"run `pip install PySocks`, or {use_http}")
        if not (self.is_socks or self.speaks_http):
            return self._own_error(f"is given as {self.scheme}://", use_http)
        if isinstance(error, requests.exceptions.InvalidURL):
            return self._own_error("is no valid address", use_http)
        if tunnel := re.search(r"Tunnel connection failed: (\d{3})", str(error)):
            status = tunnel[1]
            if status == "407":
                return self.login_error()
            if status in _GATEWAY_STATUSES:
                return DownError(f"HTTP {status}: the archive could not be reached")
            return self._own_error(f"does not connect to an archive (HTTP {status})")
        plain = connection_error(error, connected=False)
        if isinstance(plain, CertificateError):
            is_own = isinstance(error, requests.exceptions.ProxyError)
            return CertificateError(f"{PROXY_FAULT}{self} fails: {plain}") if is_own else plain
        is_unreached = isinstance(error, requests.exceptions.ProxyError) or (
            self.is_socks and isinstance(plain, DownError)
        )
        return self._own_error(f"fails ({plain})") if is_unreached else plain


def direct_ftp_hint(address: str) -> str:
    """Return a hint to add to an FTP error if FTP bypassed a proxy that is set, or else "".

    Where the web is reached through a proxy, direct FTP is seldom let out.
    """
    web = Proxy.of(address.replace("ftp", "https", 1)) or Proxy.of(
        address.replace("ftp", "http", 1)
    )
    if not (web or Proxy.of(address)):
        return ""
    return "; FTP went past the proxy: set ftp_proxy to an HTTP proxy if it must use one"
