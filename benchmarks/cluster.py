"""A simulated campaign through SLURM, against a local run. scripts/slurm-demo calls this.

Each `cluster_unit` must give the local run's tables. The month's submission is cancelled halfway,
and must be retried and keep its finished arcs.
"""

import argparse
import subprocess
import sys
import time
from pathlib import Path

from benchmarks.campaign import prepare_projects
from benchmarks.common import measured

_CORES = 2
# There is no accounting database here, so the executor has to ask squeue.
_SLURM = (
    *("--profile", "workflow/profiles/slurm", "--slurm-status-command", "squeue"),
    *("--slurm-init-seconds-before-status-checks", "3", "--seconds-between-status-checks", "3"),
)


def _squeue(states: str, fields: str) -> list[list[str]]:
    """Return these fields of each of SLURM's jobs in these states."""
    command = ["squeue", "--noheader", "--sort", "i", "--states", states, "--format", fields]
    return [line.split() for line in subprocess.check_output(command, text=True).splitlines()]


def _finished_orbits(results: Path) -> dict[Path, int]:
    """Return the orbit file of each finished arc, with the time at which it was written."""
    orbits = [path.with_name("orbit.parquet") for path in results.glob("*/*/*/orbit.sp3")]
    return {path: path.stat().st_mtime_ns for path in orbits}


def _seconds(elapsed: str) -> int:
    """Return the seconds in one of SLURM's durations, such as 1:02:03."""
    return sum(60**place * int(part) for place, part in enumerate(elapsed.split(":")[::-1]))


def _run_and_cancel_halfway(command: list[str], results: Path, arcs: int) -> dict[Path, int]:
    """Run a campaign, cancel its submission at half of the arcs, and return the orbits of then."""
    with subprocess.Popen(command, cwd=results.parents[1]) as campaign:
        while len(finished := _finished_orbits(results)) < arcs // 2:
            if campaign.poll() is not None:
                sys.exit("The run ended before it could be cancelled.")
            time.sleep(0.2)
        subprocess.run(["scancel", _squeue("RUNNING", "%i")[0][0]], check=True)
    if campaign.returncode:
        sys.exit("The run failed.")
    return finished


def _submissions() -> list[list[str]]:
    """Return the id, state, cores, memory, elapsed time and comment of each submission so far."""
    return _squeue("all", "%i %T %C %m %M %k")


def try_unit(unit: str, run: list[str], cluster: Path, local: Path, local_core_s: float) -> bool:
    """Run the campaign on SLURM by one unit, print its cost, and return whether it passed.

    `cluster` and `local` are the results' folders of this run and of the local one.
    """
    earlier, start_s = len(_submissions()), time.perf_counter()
    command = [*run, f"cluster_unit={unit}", *_SLURM]
    has_passed = True
    if unit == "month":
        finished = _run_and_cancel_halfway(command, cluster, len(_finished_orbits(local)))
        kept = finished.items() & _finished_orbits(cluster).items()
        print(f"{len(kept)} of the {len(finished)} arcs finished before the cancelling were kept.")
        cancelled = [state for _, state, *_ in _submissions()[earlier:]].count("CANCELLED")
        has_passed = cancelled == 1 and len(kept) == len(finished)
    else:
        subprocess.run(command, cwd=cluster.parents[1], check=True)
    wall_s, submissions = time.perf_counter() - start_s, _submissions()[earlier:]
    print(*map(" ".join, submissions), sep="\n")
    core_s = sum(int(cores) * _seconds(elapsed) for _, _, cores, _, elapsed, _ in submissions)
    print(
        f"By {unit}: {len(submissions)} submissions in {wall_s:.0f} s. Core-seconds: {core_s} "
        f"allocated, {local_core_s:.0f} locally: x {core_s / local_core_s:.2f}"
    )
    # The list of downloads holds the times at which they were made.
    tables = [p.relative_to(local) for p in local.rglob("*.parquet") if p.stem != "downloads"]
    equal = [one for one in tables if (local / one).read_bytes() == (cluster / one).read_bytes()]
    print(f"{len(equal)} of {len(tables)} tables equal the local run's, byte for byte.", flush=True)
    return has_passed and equal == tables


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", metavar="DIR", type=Path)
    parser.add_argument("--end", default="2008-02-02", help="2008-03-01 gives the whole month")
    parser.add_argument("--units", nargs="+", choices=("month", "arc"), default=["month", "arc"])
    options = parser.parse_args()
    folder = options.folder.resolve()
    projects = [folder / name for name in ("local", *options.units)]
    run = prepare_projects(folder / "archive", projects, f"end={options.end}")
    local, *clusters = (project / "results/grace-2008-02" for project in projects)
    local_core_s = _CORES * measured([*run, "--cores", str(_CORES)], projects[0]).wall_s
    passed = [
        try_unit(unit, run, cluster, local, local_core_s)
        for unit, cluster in zip(options.units, clusters, strict=True)
    ]
    sys.exit(not all(passed))


if __name__ == "__main__":
    main()
