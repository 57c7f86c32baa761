"""Archives on loopback that serve a folder over HTTP or FTP, and misbehave on request."""

import hashlib
import ssl
import threading
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import unquote, urlsplit

from pyftpdlib.authorizers import DummyAuthorizer
from pyftpdlib.handlers import FTPHandler
from pyftpdlib.ioloop import IOLoop
from pyftpdlib.servers import FTPServer


class _Handler(BaseHTTPRequestHandler):
    def log_message(self, *_):
        pass

    def reply(self, status, body=b"", **headers):
        """Send a response. Header names have `_` for `-`, and None leaves a header out."""
        self.send_response(status)
        for name, value in ({"Content_Length": len(body)} | headers).items():
            if value is not None:
                self.send_header(name.replace("_", "-"), str(value))
        self.end_headers()
        self.wfile.write(body)

    def serve_file(self, share=1.0, **headers):
        """Send the requested file, or its requested range. A share under 1 breaks off early."""
        path = self.server.folder / unquote(urlsplit(self.path).path).lstrip("/")
        if not path.is_file():
            return self.reply(404)
        body, status = path.read_bytes(), 200
        tag = f'"{hashlib.md5(body).hexdigest()}"'
        if "Range" in self.headers and self.headers["If-Range"] == tag:
            start, status = int(self.headers["Range"][6:-1]), 206
            headers["Content_Range"] = f"bytes {start}-{len(body) - 1}/{len(body)}"
            body = body[start:]
        headers = {"ETag": tag, "Content_Length": len(body)} | headers
        return self.reply(status, body[: round(share * len(body))], **headers)

    def do_GET(self):
        self.server.requests.append((self.path, dict(self.headers)))
        behaviour = self.server.script.pop(0) if self.server.script else self.server.always
        with suppress(ConnectionError):
            behaviour(self)

    def do_CONNECT(self):
        """Take a request for a proxy's tunnel, which only a scripted behaviour can answer."""
        self.do_GET()


class Archive(ThreadingHTTPServer):
    """An HTTP server of a folder that records its requests.

    `script` lists the behaviours for the next requests, and `always` is the one after those. Given
    a `certificate`, a PEM file that also holds its key, the server speaks HTTPS.
    """

    def __init__(self, folder, certificate=None):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.folder, self.requests, self.script, self.always = folder, [], [], _Handler.serve_file
        self.url, self.closing = f"http://127.0.0.1:{self.server_port}", threading.Event()
        self.connections = 0
        if certificate:
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            context.load_cert_chain(certificate)
            self.socket = context.wrap_socket(self.socket, server_side=True)
            self.url = self.url.replace("http:", "https:")

    def get_request(self):
        """Accept a connection, and count it even if its TLS handshake fails."""
        self.connections += 1
        return super().get_request()

    def put(self, name, content):
        """Write a file into the served folder."""
        (self.folder / name).parent.mkdir(parents=True, exist_ok=True)
        (self.folder / name).write_bytes(content)

    def asked(self, part=""):
        """Return the paths of the requests so far that hold this text."""
        return [path for path, _ in self.requests if part in path]

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=[0.01], daemon=True).start()
        return self

    def __exit__(self, *_):
        self.closing.set()
        self.shutdown()
        self.server_close()


class FtpArchive:
    """An anonymous FTP server of a folder that records its commands.

    `replies` holds, by command, a reply to give in place of the proper one. None is silence.
    """

    def __init__(self, folder):
        self.replies, self.commands, self._closing = {}, [], threading.Event()
        archive = self

        class Handler(FTPHandler):
            authorizer = DummyAuthorizer()

            def pre_process_command(self, line, command, argument):
                archive.commands.append(line)
                if command not in archive.replies:
                    super().pre_process_command(line, command, argument)
                elif reply := archive.replies[command]:
                    self.respond(reply)

        Handler.authorizer.add_anonymous(str(folder))
        self.handler, self._server = Handler, FTPServer(("127.0.0.1", 0), Handler, IOLoop())
        self.url = f"ftp://127.0.0.1:{self._server.address[1]}"
        self._thread = threading.Thread(target=self._serve, daemon=True)

    def _serve(self):
        while not self._closing.is_set():
            self._server.serve_forever(0.01, blocking=False, handle_exit=False)
        self._server.close_all()

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._closing.set()
        self._thread.join()


def status(code, body=b"", **headers):
    """Return a behaviour that answers with this status."""
    return lambda handler: handler.reply(code, body, **headers)


def silence(handler):
    """Leave a request unanswered until the server closes, or for ten seconds."""
    handler.server.closing.wait(10)


def for_paths(part, behaviour):
    """Return a behaviour that applies to the paths that hold `part`, and serves all others."""
    return lambda handler: (behaviour if part in handler.path else _Handler.serve_file)(handler)
