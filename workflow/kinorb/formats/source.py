"""Unpacking of a file's bytes, whatever they are packed in, within limits on their size."""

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
_Entry = tuple[str, Callable[[], IO[bytes] | None]]  # a member's path, and a function that opens it


@dataclass(frozen=True)
class Source:
    """Unpacked content, with the name and the SHA-256 of the file that it came from."""

    name: str
    data: bytes
    sha256: str = ""

    def error(self, cause: str, line: int | None = None) -> InputError:
        """Return, without raising it, an error that names this file, the line and the cause."""
        return InputError(self.name, cause, line)


class _SizeLimit:
    """The number of bytes that one file may unpack to, over all its layers and members."""

    def __init__(self, name: str, packed_bytes: int) -> None:
        self.name = name
        by_ratio = max(_FREELY_UNPACKED_BYTES, MAX_PACKING_RATIO * packed_bytes)
        self.limit = min(by_ratio, MAX_UNPACKED_BYTES)
        self.spent = 0

    def spend(self, count: int) -> None:
        """Add `count` unpacked bytes to the total, and raise an error if that exceeds the limit."""
        self.spent += count
        self.require(self.spent)

    def require(self, count: int) -> None:
        """Raise an error if `count` bytes exceed the limit."""
        if count > self.limit:
            raise InputError(
                self.name,
                f"unpacks to more than {self.limit // 2**20} MiB (the limits are "
                f"{MAX_UNPACKED_BYTES // 2**30} GiB and {MAX_PACKING_RATIO} times the packed size)",
            )

    def read(self, stream: IO[bytes] | io.BufferedIOBase) -> bytes:
        """Read a stream to its end, and count its bytes against the limit."""
        sink = _LimitedBuffer(self)
        while chunk := stream.read(_CHUNK_BYTES):
            sink.write(chunk)
        return sink.getvalue()


class _LimitedBuffer(io.BytesIO):
    """A buffer that counts all that is written to it against a size limit."""

    def __init__(self, size_limit: _SizeLimit) -> None:
        super().__init__()
        self.size_limit = size_limit

    def write(self, chunk: "Buffer") -> int:
        """Count a chunk against the size limit, append it, and return its length in bytes."""
        self.size_limit.spend(memoryview(chunk).nbytes)
        return super().write(chunk)


class _LimitedStream(io.BytesIO):
    """A tarball's stream that raises an error on a read or seek beyond the size limit.

    Seeks are limited too, because a compressed stream unpacks even the members that are skipped.
    """

    def __init__(self, stream: io.BufferedIOBase, size_limit: _SizeLimit) -> None:
        self.stream, self.size_limit = stream, size_limit

    def tell(self) -> int:
        return self.stream.tell()

    def seek(self, offset: int, whence: int = 0) -> int:
        """Move to `offset` and return the new position, or raise an error beyond the size limit."""
        self.size_limit.require(offset)
        return self.stream.seek(offset, whence)

    def read(self, size: int | None = -1) -> bytes:
        """Read `size` bytes, or raise an error if they would end beyond the size limit."""
        self.size_limit.require(self.tell() + (size or 0))
        return self.stream.read(size)


def unpack(
    name: str, packed: bytes, wanted: Callable[[str], bool] = lambda member: True
) -> list[Source]:
    """Return the unpacked files in `packed`: just one, unless it is a zip or tar archive.

    `wanted` picks an archive's members by base name. Members are only ever read into memory,
    so a path with `..` cannot escape, and links and devices are skipped.
    """
    sha256 = hashlib.sha256(packed).hexdigest()
    size_limit = _SizeLimit(name, len(packed))

    def unpack_layers(name: str, data: bytes, layers: int) -> Iterator[Source]:
        """Yield the unpacked files in `data`, from which `layers` packings are already removed."""
        if not data or data.isspace():
            raise InputError(name, "the file is empty")
        if layers > _MAX_LAYERS:
            raise InputError(name, f"packed in more than {_MAX_LAYERS} layers")
        if archive := _open_archive(name, data):
            for member, content in _read_members(name, archive, wanted, size_limit):
                if content and not content.isspace():
                    yield from unpack_layers(f"{name}:{member}", content, layers + 1)
        elif (inner := _decompress(name, data, size_limit)) is not None:
            yield from unpack_layers(name, inner, layers + 1)
        else:
            yield Source(name, data, sha256)

    return list(unpack_layers(name, packed, 0))


@contextmanager
def _report_damage(name: str, packing: str) -> Iterator[None]:
    """Turn a library's errors in the `with` block into an InputError about damaged packing."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:  # each library has its own errors, and all of them mean this
        raise InputError(name, f"the {packing} data is cut or damaged ({error})") from None


def _decompress(name: str, data: bytes, size_limit: _SizeLimit) -> bytes | None:
    """Undo one layer of gzip, bzip2 or compress (.Z); return None if the data has no such layer.

    Each library is imported only when it is needed.
    """
    if data.startswith(b"\x1f\x8b"):
        import gzip

        with _report_damage(name, "gzip"):
            return size_limit.read(gzip.GzipFile(fileobj=io.BytesIO(data)))
    if data.startswith(b"BZh"):
        import bz2

        with _report_damage(name, "bzip2"):
            return size_limit.read(bz2.BZ2File(io.BytesIO(data)))
    if data.startswith(b"\x1f\x9d"):
        import ncompress

        with _report_damage(name, "compress (.Z)"):
            sink = _LimitedBuffer(size_limit)
            ncompress.decompress(io.BytesIO(data), sink)
            return sink.getvalue()
    return None


def _open_archive(name: str, data: bytes) -> io.BufferedIOBase | None:
    """Return a stream of the zip, tar or gzipped tar archive in `data`, or None if it is none.

    As a stream, a GRACE-FO day of 600 MB is never in memory whole.
    """
    if data.startswith(b"PK\x03\x04") or data[257:262] == b"ustar":
        return io.BytesIO(data)
    if data.startswith(b"\x1f\x8b"):
        import gzip

        stream = gzip.GzipFile(fileobj=io.BytesIO(data))
        with _report_damage(name, "gzip"):
            if stream.read(262)[257:] == b"ustar":
                stream.seek(0)
                return stream
    return None


def _read_members(
    name: str, archive: io.BufferedIOBase, wanted: Callable[[str], bool], size_limit: _SizeLimit
) -> list[tuple[str, bytes]]:
    """Return the base name and the content of each wanted member of a zip or tar archive."""
    found = []
    with _report_damage(name, "archive's"):
        is_zip = archive.read(4) == b"PK\x03\x04"
        archive.seek(0)
        entries = _zip_entries(archive) if is_zip else _tar_entries(archive, size_limit)
        for index, (path, open_member) in enumerate(entries):
            if index >= MAX_MEMBERS:
                raise InputError(name, f"the archive has more than {MAX_MEMBERS} members")
            base = path.replace("\\", "/").rpartition("/")[2]
            # Names with a leading dot are what macOS adds to an archive.
            if not base or base.startswith(".") or not wanted(base):
                continue
            if stream := open_member():
                found.append((base, size_limit.read(stream)))
    return found


def _zip_entries(archive: io.BufferedIOBase) -> Iterator[_Entry]:
    """Yield each zip member's path (empty for a link), and a function that opens the member."""
    import zipfile

    with zipfile.ZipFile(archive) as opened:
        for entry in opened.infolist():
            is_link = entry.external_attr >> 28 == 0xA
            yield "" if is_link else entry.filename, partial(opened.open, entry)


def _tar_entries(archive: io.BufferedIOBase, size_limit: _SizeLimit) -> Iterator[_Entry]:
    """Yield each tar member's path (empty unless a regular file), and a function that opens it.

    After the last member, raise EOFError if the tarball's end mark is missing.
    """
    import tarfile

    stream = _LimitedStream(archive, size_limit)
    with tarfile.open(fileobj=stream, mode="r:") as tarball:
        for member in tarball:
            yield member.name if member.isreg() else "", partial(tarball.extractfile, member)
        # tarfile takes a cut or a damaged header for the end, which is blocks of zeros.
        if stream.tell() != tarball.offset + 512 or size_limit.read(archive)[:512].strip(b"\0"):
            raise EOFError("no end mark")


def write_tar(members: Iterable[tuple[str, bytes]]) -> bytes:
    """Return an uncompressed tarball of (name, content) pairs.

    It holds no dates or owners, so that equal members give an equal file.
    """
    import tarfile

    buffer = io.BytesIO()
    with tarfile.open(fileobj=buffer, mode="w") as tarball:
        for name, data in members:
            member = tarfile.TarInfo(name)
            member.size = len(data)
            tarball.addfile(member, io.BytesIO(data))
    return buffer.getvalue()
