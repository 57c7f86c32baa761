"""A simulated campaign through SLURM, against a local run. scripts/slurm-demo calls this.

It cancels the month's submission halfway, and fails unless that is retried, keeps its finished
arcs, and ends in the local run's tables.
"""

import argparse
import subprocess
import sys
import time
from pathlib import Path

from benchmarks.campaign import downloaded
from benchmarks.common import measured

_CORES = 2
# There is no accounting database here, so the executor has to ask squeue.
_SLURM = (
    *("--profile", "workflow/profiles/slurm", "--slurm-status-command", "squeue"),
    *("--slurm-init-seconds-before-status-checks", "3", "--seconds-between-status-checks", "3"),
)


def _squeue(states: str, fields: str) -> list[list[str]]:
    command = ["squeue", "--noheader", "--sort", "i", "--states", states, "--format", fields]
    return [line.split() for line in subprocess.check_output(command, text=True).splitlines()]


def _orbits(results: Path) -> dict[Path, int]:
    """Those of finished arcs, with the times at which they were written."""
    orbits = [path.with_name("orbit.parquet") for path in results.glob("*/*/*/orbit.sp3")]
    return {path: path.stat().st_mtime_ns for path in orbits}


def _seconds(elapsed: str) -> int:
    return sum(60**place * int(part) for place, part in enumerate(elapsed.split(":")[::-1]))


def _with_one_cancelled(run: list[str], results: Path, arcs: int) -> dict[Path, int]:
    """Gives the orbits that were there when the submission was cancelled."""
    with subprocess.Popen([*run, *_SLURM], cwd=results.parents[1]) as campaign:
        while len(finished := _orbits(results)) < arcs // 2:
            if campaign.poll() is not None:
                sys.exit("The run ended before it could be cancelled.")
            time.sleep(0.2)
        subprocess.run(["scancel", _squeue("RUNNING", "%i")[0][0]], check=True)
    if campaign.returncode:
        sys.exit("The run failed.")
    return finished


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", metavar="DIR", type=Path)
    parser.add_argument("--end", default="2008-02-02", help="2008-03-01 gives the whole month")
    options = parser.parse_args()
    projects = [options.folder.resolve() / name for name in ("local", "cluster")]
    run = downloaded(options.folder.resolve() / "archive", projects, f"end={options.end}")
    local, cluster = (project / "results/grace-2008-02" for project in projects)
    local_s = _CORES * measured([*run, "--cores", str(_CORES)], projects[0]).wall_s
    finished = _with_one_cancelled(run, cluster, len(_orbits(local)))

    submissions = _squeue("all", "%i %T %C %m %M %k")
    print(*map(" ".join, submissions), sep="\n")
    cluster_s = sum(int(cores) * _seconds(elapsed) for _, _, cores, _, elapsed, _ in submissions)
    print(
        f"Core-seconds: {cluster_s} allocated, {local_s:.0f} locally: x {cluster_s / local_s:.2f}"
    )
    kept = finished.items() & _orbits(cluster).items()
    print(f"{len(kept)} of the {len(finished)} arcs finished before the cancelling were kept.")
    # The list of downloads holds the times at which they were made.
    tables = [p.relative_to(local) for p in local.rglob("*.parquet") if p.stem != "downloads"]
    equal = [
        name for name in tables if (local / name).read_bytes() == (cluster / name).read_bytes()
    ]
    print(f"{len(equal)} of {len(tables)} tables equal the local run's, byte for byte.")
    cancelled = [state for _, state, *_ in submissions].count("CANCELLED")
    sys.exit(not (cancelled == 1 and len(kept) == len(finished) and equal == tables))


if __name__ == "__main__":
    main()
