"""Anonymous FTP, with the time-outs and the reading of reply codes that ftplib leaves open."""

import ftplib
import socket
from collections.abc import Generator, Iterator
from contextlib import closing, suppress
from urllib.parse import unquote, urlsplit

from kinorb.archives.network import (
    CHUNK_BYTES,
    AbsentError,
    Body,
    Network,
    PassingError,
    TransferError,
    connection_error,
)

# RFC 959, section 4.2. A server's own words are not shown, as they may be anything.
_REPLIES = {
    "421": "the service is closing, or has too many users",
    "425": "no data connection; a firewall may block FTP",
    "426": "the transfer broke off",
    "450": "the file is busy",
    "530": "no access, or too many users",
}


class _Control(ftplib.FTP):
    """An FTP control connection that remembers its last command, and has two time-outs.

    ftplib's one time-out is left to connecting. Replies get `silence_s`.
    """

    def __init__(self, network: Network) -> None:
        # Greetings come in any code page, and Latin-1 decodes them all.
        super().__init__(timeout=network.connect_timeout_s, encoding="latin-1")
        self.silence_s, self.command = network.timeout_s, "connecting"

    def getline(self) -> str:
        if self.sock:
            self.sock.settimeout(self.silence_s)
        return super().getline()

    def putcmd(self, line: str) -> None:
        self.command = line.partition(" ")[0]
        super().putcmd(line)

    def retrieve(self, path: str, start: int) -> tuple[socket.socket, int]:
        """Open a file's data connection, and return it with its start: 0 if it cannot resume."""
        if start:
            with suppress(ftplib.error_perm):
                return self.transfercmd(f"RETR {path}", start), start
        return self.transfercmd(f"RETR {path}"), 0

    def translate_error(self, error: BaseException) -> TransferError:
        """Translate an error of ftplib. Only a 550 to RETR means that the file is absent."""
        code = str(error)[:3]
        if not (isinstance(error, ftplib.Error) and code.isdecimal()):
            return connection_error(error, connected=self.sock is not None)
        if (code, self.command) == ("550", "RETR"):
            return AbsentError("FTP 550: no such file")
        return PassingError(f"FTP {code} on {self.command}: {_REPLIES.get(code, 'refused')}")


def open_ftp(
    address: str, start: int, version: str, network: Network
) -> Generator[Body, None, None]:
    """Open an FTP address and yield its one Body, which stays readable until this is closed.

    The body begins at byte `start` if the server can resume and the file's date is still `version`.
    """
    parts = urlsplit(address)
    path = unquote(parts.path).encode().decode("latin-1")
    with closing(_Control(network)) as ftp:
        try:
            ftp.connect(parts.hostname or "", parts.port or 21)
            ftp.login()
            ftp.voidcmd("TYPE I")
            size, modified = None, ""
            with suppress(ftplib.error_perm):  # RETR tells whether the file or a command is unknown
                size = ftp.size(path)
                modified = ftp.voidcmd(f"MDTM {path}")
            can_resume = modified == version and start < (size or 0)
            connection, start = ftp.retrieve(path, start if can_resume else 0)
            connection.settimeout(network.timeout_s)
        except (ftplib.Error, OSError, EOFError, ValueError) as error:
            raise ftp.translate_error(error) from None

        def chunks() -> Iterator[bytes]:
            try:
                while chunk := connection.recv(CHUNK_BYTES):
                    yield chunk
                ftp.command = "transferring"
                ftp.voidresp()
            except ftplib.all_errors as error:
                raise ftp.translate_error(error) from None

        with connection:
            yield Body(size, start, modified, chunks())
