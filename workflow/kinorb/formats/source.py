"""From a file's bytes to its plain content, whatever it is packed in, within stated limits."""

import hashlib
import io
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import IO, TYPE_CHECKING

from kinorb.errors import InputError

if TYPE_CHECKING:
    from _typeshed import ReadableBuffer as Buffer

MAX_UNPACKED_BYTES = 2 * 2**30  # a day of 1 s multi-GNSS RINEX is about 1.1 GB
MAX_PACKING_RATIO = 100  # GNSS text packs at most about 20 to 1
_FREELY_UNPACKED_BYTES = 64 * 2**20  # up to here the ratio is not looked at
MAX_MEMBERS = 10_000
_MAX_LAYERS = 4
_CHUNK_BYTES = 2**20
_Entry = tuple[str, Callable[[], IO[bytes] | None]]  # a member's path, and what opens it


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
        self.require(self.spent)

    def require(self, count: int) -> None:
        if count > self.limit:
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

    def write(self, chunk: "Buffer") -> int:
        self.allowance.spend(memoryview(chunk).nbytes)
        return super().write(chunk)


class _Metered(io.BytesIO):
    """A tarball's stream, which unpacks even what is stepped over, and so is limited as well."""

    def __init__(self, stream: io.BufferedIOBase, allowance: _Allowance) -> None:
        self.stream, self.allowance = stream, allowance

    def tell(self) -> int:
        return self.stream.tell()

    def seek(self, offset: int, whence: int = 0) -> int:
        self.allowance.require(offset)
        return self.stream.seek(offset, whence)

    def read(self, size: int | None = -1) -> bytes:
        self.allowance.require(self.tell() + (size or 0))
        return self.stream.read(size)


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
        if archive := _archive(name, data):
            for member, content in _members(name, archive, wanted, allowance):
                if content and not content.isspace():
                    yield from peel(f"{name}:{member}", content, layers + 1)
        elif (inner := _decompress(name, data, allowance)) is not None:
            yield from peel(name, inner, layers + 1)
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


def _archive(name: str, data: bytes) -> io.BufferedIOBase | None:
    """A zip or tar archive as a stream. A GRACE-FO day of 600 MB is never in memory whole."""
    if data.startswith(b"PK\x03\x04") or data[257:262] == b"ustar":
        return io.BytesIO(data)
    if data.startswith(b"\x1f\x8b"):
        import gzip

        stream = gzip.GzipFile(fileobj=io.BytesIO(data))
        with _damage_reported(name, "gzip"):
            if stream.read(262)[257:] == b"ustar":
                stream.seek(0)
                return stream
    return None


def _members(
    name: str, archive: io.BufferedIOBase, wanted: Callable[[str], bool], allowance: _Allowance
) -> list[tuple[str, bytes]]:
    found = []
    with _damage_reported(name, "archive's"):
        is_zip = archive.read(4) == b"PK\x03\x04"
        archive.seek(0)
        entries = _zip_entries(archive) if is_zip else _tar_entries(archive, allowance)
        for index, (path, opened) in enumerate(entries):
            if index >= MAX_MEMBERS:
                raise InputError(name, f"the archive has more than {MAX_MEMBERS} members")
            base = path.replace("\\", "/").rpartition("/")[2]
            # Names with a leading dot are what macOS adds to an archive.
            if base and not base.startswith(".") and wanted(base) and (stream := opened()):
                found.append((base, allowance.read(stream)))
    return found


def _zip_entries(archive: io.BufferedIOBase) -> Iterator[_Entry]:
    import zipfile

    with zipfile.ZipFile(archive) as opened:
        for entry in opened.infolist():
            is_link = entry.external_attr >> 28 == 0xA
            yield "" if is_link else entry.filename, partial(opened.open, entry)


def _tar_entries(archive: io.BufferedIOBase, allowance: _Allowance) -> Iterator[_Entry]:
    import tarfile

    stream = _Metered(archive, allowance)
    with tarfile.open(fileobj=stream, mode="r:") as tarball:
        for member in tarball:
            yield member.name if member.isreg() else "", partial(tarball.extractfile, member)
        # tarfile takes a cut or a damaged header for the end, which is blocks of zeros.
        if stream.tell() != tarball.offset + 512 or allowance.read(archive)[:512].strip(b"\0"):
            raise EOFError("no end mark")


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
