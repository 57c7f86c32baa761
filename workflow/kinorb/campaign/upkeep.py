"""Check what Snakemake takes on trust: that results are whole, and that time stamps are true."""

import hashlib
import os
import shlex
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from kinorb.campaign.command_line import same_command
from kinorb.campaign.layout import Layout
from kinorb.errors import KinorbError

_CLOCK_TOLERANCE_S = 2
# How a whole file ends, and how many bytes from its end that stands.
_ENDINGS = {".parquet": (b"PAR1", 4), ".sp3": (b"EOF\n", 4), ".npz": (b"PK\5\6", 22)}


def require_writable(folder: Path) -> None:
    """Raise `KinorbError` if a folder, or its nearest parent that exists, is read-only."""
    nearest = next(path for path in (folder, *folder.parents) if path.exists())
    if not os.access(nearest, os.W_OK):
        raise KinorbError(f"{nearest.resolve()} is read-only. Make it writable, or work in a copy")


def require_no_future_stamps(results: Path, just_written: Path) -> None:
    """Raise `KinorbError` if a result is newer than a file that has just been written.

    Snakemake would delete a new result for being older than its input, or would miss a change.
    The file gives the time by the file server's clock, which may differ from this machine's.
    """
    stamp_s, path = 0.0, ""
    for folder, _, names in os.walk(results):
        with suppress(FileNotFoundError):  # another run is under way
            stamps = ((os.lstat(f"{folder}/{name}").st_mtime, f"{folder}/{name}") for name in names)
            stamp_s, path = max([(stamp_s, path), *stamps])
    just_written.touch()
    if stamp_s > (now_s := just_written.stat().st_mtime) + _CLOCK_TOLERANCE_S:
        raise KinorbError(
            f"{path} is stamped {(stamp_s - now_s) / 60:.1f} min in the future, by a clock that "
            "ran ahead. Nothing was changed. Wait that long, or have all results made anew:\n"
            f"  find {shlex.quote(str(results))} -exec touch {{}} + && {same_command('--forceall')}"
        )


def results_of_month(layout: Layout, month: str) -> list[Path]:
    """Return those of a month's results that exist."""
    patterns = [f"{month}-*T??/*", f"antenna_maps/{month}.atx"]
    days = set(layout.days_written(month))
    paths = [*(layout.results / "months" / month).rglob("*.*")]
    for folder in (layout.results.joinpath(*owner) for owner in layout.solutions()):
        paths += [path for pattern in patterns for path in folder.glob(pattern)]
        paths += [path for path in folder.glob(f"daily/{month}-*") if path.name[:10] in days]
    return paths


def find_damaged_results(layout: Layout, months: Sequence[str], *, of_campaign: bool) -> list[Path]:
    """Return the cut results of these months and, with `of_campaign`, of the whole campaign."""
    patterns = [f"work/tracks/*/*/{month}-*" for month in months]
    if of_campaign:
        patterns += ["*.parquet", *(f"*/*/daily/{day}.*" for day in layout.shared_days)]
    paths = [path for pattern in patterns for path in layout.results.glob(pattern)]
    paths += [path for month in months for path in results_of_month(layout, month)]
    return [path for path in paths if not _is_whole(path)]


def map_checksum_comment(antex: bytes) -> str:
    """Return the comment for an antenna map's header that holds the hash of all its values."""
    return f"Values {hashlib.sha256(antex.partition(b'END OF HEADER')[2]).hexdigest()[:16]}"


def _is_whole(path: Path) -> bool:
    """Return whether a result ends as its format does, or a map's values match their hash.

    A file of any other kind counts as whole.
    """
    if path.suffix == ".atx" and path.parent.name == "antenna_maps":
        content = path.read_bytes()
        return map_checksum_comment(content).encode() in content
    if path.suffix not in _ENDINGS:
        return True
    ending, from_end = _ENDINGS[path.suffix]
    with path.open("rb", buffering=0) as file:
        size = file.seek(0, os.SEEK_END)
        file.seek(max(size - from_end, 0))
        is_empty_sp3 = not size and path.suffix == ".sp3"  # of a span without positions
        return file.read(len(ending)) == ending or is_empty_sp3
