"""The real cases, and the measuring of a whole process."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from kinorb.formats.parquet import Metadata

KINORB, SNAKEMAKE = (str(Path(sys.executable).with_name(name)) for name in ("kinorb", "snakemake"))


def data_folder() -> Path:
    """Return the folder of real data that KINORB_TEST_DATA names, or exit if it is not set."""
    if not os.environ.get("KINORB_TEST_DATA"):
        sys.exit("Set KINORB_TEST_DATA to the folder of real data (see docs/development.md).")
    return Path(os.environ["KINORB_TEST_DATA"]).resolve()


def real_cases(data: Path) -> dict[str, tuple[Metadata, Path]]:
    """Return, for each satellite, the arguments of `solve_orbit` and the reference orbit."""
    a, b = data / "grace-a-2007-03-21", data / "grace-b-2010-07-27"
    first = {
        "obs": a / "graa0800.07o.gz",
        "orbits": a / "cod14193.sp3.gz",
        "clocks": a / "cod14193.clk.gz",
        "antex": a / "igs05_1402.atx.gz",
        "end": "2007-03-21T23:45",
    }
    second = {
        "obs": b / "GRCB2080.10D.Z",
        "orbits": sorted(b.glob("COD*")),
        "antex": b / "igs05_1604.atx.gz",
    }
    return {
        "grace-a": ({"satellite": "grace-a", **first}, a / "GRAA_07_080.sp3.gz"),
        "grace-b": ({"satellite": "grace-b", **second}, b / "grace-b-reference.sp3.gz"),
    }


@dataclass(frozen=True, order=True)
class Cost:
    """The time and memory that a command took."""

    wall_s: float
    peak_mb: float  # of the largest process

    def __str__(self) -> str:
        return f"{self.wall_s:.2f} s, {self.peak_mb:.0f} MB"


# A child's peak memory starts at its parent's, so a small process in between does the measuring.
_MEASURE = """
import os, sys, time
start_s = time.perf_counter()
_, status, usage = os.wait4(os.posix_spawnp(sys.argv[2], sys.argv[2:], os.environ), 0)
open(sys.argv[1], "w").write(f"{time.perf_counter() - start_s} {usage.ru_maxrss * 1024 / 1e6}")
sys.exit(status != 0)
"""


def measured(command: Sequence[object], folder: Path) -> Cost:
    """Run a command in a folder and return its cost. Exit with its output if it fails."""
    with tempfile.NamedTemporaryFile("r") as figures, tempfile.TemporaryFile() as output:
        words = [sys.executable, "-S", "-c", _MEASURE, figures.name, *map(str, command)]
        if subprocess.run(words, cwd=folder, stdout=output, stderr=output).returncode:
            output.seek(0)
            sys.exit(f"{command[0]} failed:\n{output.read()[-3000:].decode(errors='replace')}")
        return Cost(*map(float, figures.read().split()))


def middle(costs: Sequence[Cost]) -> Cost:
    """Return the cost with the median time."""
    return sorted(costs)[len(costs) // 2]
