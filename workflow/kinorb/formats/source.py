"""From a file's bytes to its plain content, whatever it is packed in, within stated limits."""

import hashlib
import io
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import IO, Any

from kinorb.errors import InputError

MAX_UNPACKED_BYTES = 2 * 2**30  # a day of 1 s multi-GNSS RINEX is about 1.1 GB
MAX_PACKING_RATIO = 100  # GNSS text packs at most about 20 to 1
_FREELY_UNPACKED_BYTES = 64 * 2**20  # up to here the ratio is not looked at
MAX_MEMBERS = 10_000
_MAX_LAYERS = 4
_CHUNK_BYTES = 2**20


@dataclass(frozen=True)
class Source:
    """Plain content, with the name and the hash of the file that it came from."""

    name: str
    data: bytes
    sha256: str = ""

    def error(self, cause: str, line: int | None = None) -> InputError:
        return InputError(self.name, cause, line)


class _Allowance:
    """How much one file may unpack to, over all its layers and members."""

    def __init__(self, name: str, packed_bytes: int) -> None:
        self.name = name
        by_ratio = max(_FREELY_UNPACKED_BYTES, MAX_PACKING_RATIO * packed_bytes)
        self.limit = min(by_ratio, MAX_UNPACKED_BYTES)
        self.spent = 0

    def spend(self, count: int) -> None:
        self.spent += count
        if self.spent > self.limit:
            raise InputError(
                self.name,
                f"unpacks to more than {self.limit // 2**20} MiB (the limits are "
                f"{MAX_UNPACKED_BYTES // 2**30} GiB and {MAX_PACKING_RATIO} times the packed size)",
            )

    def read(self, stream: IO[bytes] | io.BufferedIOBase) -> bytes:
        sink = _Sink(self)
        while chunk := stream.read(_CHUNK_BYTES):
            sink.write(chunk)
        return sink.getvalue()


class _Sink(io.BytesIO):
    def __init__(self, allowance: _Allowance) -> None:
        super().__init__()
        self.allowance = allowance

    def write(self, chunk: Any) -> int:
        self.allowance.spend(len(chunk))
        return super().write(chunk)


def unpack(
    name: str, packed: bytes, wanted: Callable[[str], bool] = lambda member: True
) -> list[Source]:
    """The plain files inside: one, unless it is a zip or tar archive.

    `wanted` picks an archive's members by base name. Members are only ever read into memory,
    so a path with `..` cannot escape, and links and devices are passed over.
    """
    sha256 = hashlib.sha256(packed).hexdigest()
    allowance = _Allowance(name, len(packed))

    def peel(name: str, data: bytes, layers: int) -> Iterator[Source]:
        if not data or data.isspace():
            raise InputError(name, "the file is empty")
        if layers > _MAX_LAYERS:
            raise InputError(name, f"packed in more than {_MAX_LAYERS} layers")
        if (inner := _decompress(name, data, allowance)) is not None:
            yield from peel(name, inner, layers + 1)
        elif data.startswith(b"PK\x03\x04") or data[257:262] == b"ustar":
            for member, content in _members(name, data, wanted, allowance):
                if content.strip():
                    yield from peel(f"{name}:{member}", content, layers + 1)
        else:
            yield Source(name, data, sha256)

    return list(peel(name, packed, 0))


@contextmanager
def _damage_reported(name: str, packing: str) -> Iterator[None]:
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:  # each library has its own errors, and all of them mean this
        raise InputError(name, f"the {packing} data is cut or damaged ({error})") from None


def _decompress(name: str, data: bytes, allowance: _Allowance) -> bytes | None:
    """None where the data is not compressed. Libraries load only when needed."""
    if data.startswith(b"\x1f\x8b"):
        import gzip

        with _damage_reported(name, "gzip"):
            return allowance.read(gzip.GzipFile(fileobj=io.BytesIO(data)))
    if data.startswith(b"BZh"):
        import bz2

        with _damage_reported(name, "bzip2"):
            return allowance.read(bz2.BZ2File(io.BytesIO(data)))
    if data.startswith(b"\x1f\x9d"):
        import ncompress

        with _damage_reported(name, "compress (.Z)"):
            sink = _Sink(allowance)
            ncompress.decompress(io.BytesIO(data), sink)
            return sink.getvalue()
    return None


def _members(
    name: str, data: bytes, wanted: Callable[[str], bool], allowance: _Allowance
) -> list[tuple[str, bytes]]:
    import tarfile
    import zipfile

    found = []

    def take(index: int, path: str, regular: bool, opener: Callable[[Any], Any], key: Any) -> None:
        if index >= MAX_MEMBERS:
            raise InputError(name, f"the archive has more than {MAX_MEMBERS} members")
        base = path.replace("\\", "/").rpartition("/")[2]
        # Names with a leading dot are what macOS adds to an archive.
        if regular and base and not base.startswith(".") and wanted(base):
            found.append((base, allowance.read(opener(key))))

    with _damage_reported(name, "archive's"):
        if data.startswith(b"PK"):
            with zipfile.ZipFile(io.BytesIO(data)) as archive:
                for index, entry in enumerate(archive.infolist()):
                    is_link = entry.external_attr >> 28 == 0xA
                    take(index, entry.filename, not is_link, archive.open, entry)
        else:
            with tarfile.open(fileobj=io.BytesIO(data), mode="r:") as tarball:
                for index, member in enumerate(tarball):
                    take(index, member.name, member.isreg(), tarball.extractfile, member)
                # tarfile takes a cut between members for the end, which is a block of zeros.
                if data[tarball.offset : tarball.offset + 512] != bytes(512):
                    raise EOFError("no end mark")
    return found


def write_tar(members: Iterable[tuple[str, bytes]]) -> bytes:
    """Without dates or owners, so that equal members give an equal file."""
    import tarfile

    buffer = io.BytesIO()
    with tarfile.open(fileobj=buffer, mode="w") as tarball:
        for name, data in members:
            member = tarfile.TarInfo(name)
            member.size = len(data)
            tarball.addfile(member, io.BytesIO(data))
    return buffer.getvalue()
