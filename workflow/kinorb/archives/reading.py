"""Read a campaign's download, under the name and hash that it has in its archive."""

import hashlib
import os
import time
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

from kinorb.archives.receipts import Receipt, kept_path
from kinorb.errors import InputError, KinorbError
from kinorb.models.satellites import Satellite
from kinorb.pipeline.files import read_bytes
from kinorb.pipeline.loading import read_parts, unpack_sources
from kinorb.pipeline.roles import TWIN_RANGES, Role

Content = TypeVar("Content")


class MissingFileError(InputError):
    """The archives did not give the file."""


def read(path: Path, role: Role[Content], satellite: Satellite | None = None) -> list[Content]:
    """Parse a download in a role, after checking it against its receipt if it has one.

    Return a record for each part of the file that fits the role. `satellite` picks its own data
    from a file of several. A file that the archives did not give raises MissingFileError, and one
    that was changed on this disk raises KinorbError.
    """
    receipt = Receipt.of(path)
    if receipt is None:
        return read_parts(role, str(path), read_bytes(path), satellite)
    if receipt.lacking:
        raise MissingFileError(receipt.name, receipt.lacking)
    if receipt.dropped_twin_ranges and role.name == TWIN_RANGES.name:
        raise MissingFileError(
            receipt.name, "it was kept without its KBR1B; `kinorb refresh --lacking` fetches that"
        )
    content = _read_verified(path, receipt)
    if not receipt.is_reduced:
        return read_parts(role, receipt.name, content, satellite)
    sources = unpack_sources(receipt.name, content, satellite, role)
    return role.parse(receipt.name, [replace(one, sha256=receipt.sha256) for one in sources])


def _read_verified(path: Path, receipt: Receipt) -> bytes:
    """Return a download's content, or raise KinorbError if it is not what its receipt says.

    An InputError would pass for a fault of the archive's file, and end up in a result.
    """
    again = f"Run again, and {receipt.name} is fetched anew"
    try:
        content = path.read_bytes()
    except FileNotFoundError:
        raise KinorbError(f"{path}: the download is gone. {again}") from None
    except OSError as error:
        raise KinorbError(f"{path}: cannot be read: {error.strerror}") from None
    if hashlib.sha256(content).hexdigest() == receipt.kept_sha256:
        return content
    changed = f"{path}: the download was replaced or damaged on this disk"
    try:
        _date_after_receipt(path)
    except OSError:
        raise KinorbError(f"{changed}. Move it away or delete it, and run again") from None
    raise KinorbError(f"{changed}. Run again: a damaged file is then fetched anew")


def _date_after_receipt(path: Path) -> None:
    """Touch a file so that it is newer than its receipt, which makes the next run hash it."""
    # The receipt's date may come from a clock that is ahead, and be kept in whole seconds.
    after_receipt_ns = kept_path(path, ".json").stat().st_mtime_ns + 2 * 10**9
    time_ns = max(time.time_ns(), after_receipt_ns)
    os.utime(path, ns=(time_ns, time_ns))
