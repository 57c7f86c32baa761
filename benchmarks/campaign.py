"""A simulated February 2008, and how cost grows with size: python -m benchmarks.campaign DIR

DIR needs 8 GB. Its `month` holds the campaign afterwards, report included.
"""

import argparse
import compileall
import json
import os
import shutil
import subprocess
import sys
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from unittest.mock import patch

import numpy as np

import kinorb
from benchmarks.common import KINORB, SNAKEMAKE, Cost, measured, middle
from benchmarks.speed import rtklib_command
from kinorb.campaign import launcher
from kinorb.campaign.config_files import read_config
from kinorb.campaign.job import as_arguments
from kinorb.campaign.layout import Layout
from kinorb.formats.level1b_write import write_level1b
from kinorb.formats.parquet import write_parquet
from kinorb.formats.records import SIMULATED
from kinorb.geodesy.time import DAY_NS, iso, parse_time
from kinorb.models.satellites import satellite_named
from kinorb.pipeline.files import publish
from kinorb.report.names import TABLE_NAMES
from kinorb.simulate import products, receiver, truth

_TEN_YEARS = {"start": "2007-01-01", "end": "2017-01-01"}
_PAIRS = 3


class _Quiet(SimpleHTTPRequestHandler):
    def log_message(self, format: str, *args: object) -> None:
        pass


def _print_ratio(label: str, small: Cost, large: Cost) -> None:
    time, memory = large.wall_s / small.wall_s, large.peak_mb / small.peak_mb
    print(f"{label}: {small} against {large}: time x {time:.2f}, memory x {memory:.1f}", flush=True)


def prepare_projects(archive: Path, projects: list[Path], *config: str) -> list[str]:
    """Set folders up, fetch a simulated archive into them, and return the command that runs them.

    It is the default configuration, with only its hosts changed to a server on loopback.
    """
    changes = ["--config", *config] if config else []
    for project in projects:
        measured([KINORB, "init", project], archive.parent)
    if not (archive / "README").exists():
        measured([KINORB, "simulate", "--out", archive, *changes], projects[0])
    run = [SNAKEMAKE, "--configfile", "loopback.json", *changes]
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(_Quiet, directory=str(archive))) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        hosts = {"hosts": {"*": f"http://127.0.0.1:{server.server_port}"}}
        for project in projects:
            (project / "loopback.json").write_text(json.dumps(hosts))
            cost = measured([*run, "--cores", "2", "download_all"], project)
            print(f"Downloads from loopback: {cost}", flush=True)
        server.shutdown()
    return run


def time_month(folder: Path, commit: str) -> None:
    """Print the month's time, in turns with that of a release from the repository's history."""
    release = _unpack_release(folder / commit, commit)
    ours, theirs = folder / "month", folder / commit / "month"
    run = [*prepare_projects(folder / "archive", [ours]), "--cores", "2"]
    with patch.dict(os.environ, release):
        prepare_projects(folder / "archive", [theirs])
    for project in (ours, theirs):
        subprocess.run(["cp", "-a", project, f"{project}.downloaded"], check=True)

    def time_from_downloads(project: Path) -> Cost:
        shutil.rmtree(project)
        subprocess.run(["cp", "-a", f"{project}.downloaded", project], check=True)
        return measured(run, project)

    for _ in range(_PAIRS):
        with patch.dict(os.environ, release):
            released = time_from_downloads(theirs)
        _print_ratio(f"The month by {commit}, and now", released, cost := time_from_downloads(ours))
    rtklib = rtklib_command(folder)
    rtklib_s = middle([measured(rtklib, folder) for _ in range(5)]).wall_s
    print(f"The month takes {cost.wall_s / rtklib_s:.1f} x RTKLIB's day of {rtklib_s:.2f} s")
    print((ours / "results/grace-2008-02/summary.txt").read_text())

    (folder / "Snakefile").touch()
    rounds = [
        (measured([SNAKEMAKE, "--cores", "2"], folder), measured(run, ours)) for _ in range(5)
    ]
    _print_ratio("An empty Snakefile, and nothing to do", *map(middle, zip(*rounds, strict=True)))


def _unpack_release(folder: Path, commit: str) -> dict[str, str]:
    """Unpack a commit into a folder, and return the environment under which its code runs."""
    folder.mkdir(exist_ok=True)
    packed = subprocess.check_output(["git", "archive", commit], cwd=Path(__file__).parents[1])
    subprocess.run(["tar", "-xf", "-"], input=packed, cwd=folder, check=True)
    compileall.compile_dir(folder / "workflow", quiet=1)
    return {"PYTHONPATH": str(folder / "workflow")}


def time_planning(project: Path) -> None:
    """Print the cost of a dry run of one month, and of ten years."""
    dry_run = [SNAKEMAKE, "--dry-run", "--cores", "2", "--config", "campaign=dry"]
    commands = dry_run, [*dry_run, *map("=".join, _TEN_YEARS.items())]
    costs = (middle([measured(command, project) for _ in range(3)]) for command in commands)
    _print_ratio("Dry run of one month and of ten years", *costs)


def time_summaries(project: Path) -> None:
    """Print the cost of summarize and write_report for ten years of copies of the one month."""
    changes = _TEN_YEARS | {"campaign": "ten-years"}
    layout = Layout(read_config([project / "loopback.json"], changes))
    for name in TABLE_NAMES:
        table = kinorb.read_table(project / f"results/grace-2008-02/months/2008-02/{name}.parquet")
        for other in layout.months:
            path = project / layout.results / "months" / other / f"{name}.parquet"
            publish({path: write_parquet(_shift_table(table, other, layout.span_of(other)))})
    saved = {"config": layout.config.as_json(), "results": str(layout.results)}
    (project / "ten-years.json").write_text(json.dumps(saved))
    months = [str(layout.results / f"months/{one}/monthly.parquet") for one in layout.months]
    tables = str(layout.results / "monthly.parquet")
    files = as_arguments(
        {"threads": 1, "settings": "", "code": ""},
        input=[("months", months), ("tables", tables)],
        output=[("monthly", tables)],
    )
    for rule in ("gather.summarize", "report.write_report"):
        command = launcher.command(Path("ten-years.json"))
        cost = measured([*command, rule, *files], project)
        print(f"{rule} of ten years: {cost}", flush=True)


def _shift_table(table: kinorb.Table, month: str, span_ns: tuple[int, int]) -> kinorb.Table:
    """Return a table of February 2008 with its times and labels moved to another month."""
    shift = np.timedelta64(span_ns[0] - parse_time("2008-02-01"), "ns")
    columns = {k: v + shift if v.dtype.kind == "M" else v for k, v in table.columns.items()}
    columns |= {"month": np.full(len(table), month)} if "month" in columns else {}
    labels = {"month": month, "start": iso(span_ns[0]), "end": iso(span_ns[1])}
    return kinorb.Table(columns, table.metadata | labels)


def time_sampling(folder: Path) -> None:
    """Print the cost of solving twelve simulated hours at every epoch, of 10 s and of 1 s data."""
    day_ns, twin = parse_time("2008-02-01"), satellite_named("grace-a")
    files = {"sp3": products.orbit_file, "clk": products.clock_file}
    publish({folder / f"day.{suffix}": write(day_ns, "igs05") for suffix, write in files.items()})
    publish({folder / "day.atx": products.antex_file("igs05")})
    costs = []
    for step_s in (10, 1):
        records = receiver.gps1b(
            twin, truth.twin_orbit(twin, day_ns), (day_ns, day_ns + DAY_NS // 2), step_s
        )
        publish({folder / "day.dat": write_level1b("GPS1B", records, name="day", agency=SIMULATED)})
        inputs = [
            "--obs",
            "day.dat",
            "--orbits",
            "day.sp3",
            "--clocks",
            "day.clk",
            "--antex",
            "day.atx",
        ]
        solve = [
            KINORB,
            "solve",
            "--satellite",
            "grace-a",
            *inputs,
            "--set",
            f"interval_s={step_s}",
        ]
        costs.append(
            middle([measured([*solve, "--out", f"every-{step_s}"], folder) for _ in range(3)])
        )
    _print_ratio("kinorb solve at 10 s and at 1 s", *costs)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", metavar="DIR", type=Path)
    parser.add_argument("--against", metavar="COMMIT", default="0503a9f", help="a release")
    options = parser.parse_args()
    folder = options.folder.resolve()
    if (folder / "month" / "results").exists():
        sys.exit(f"{folder / 'month'} holds results already; the month must be timed from nothing.")
    folder.mkdir(parents=True, exist_ok=True)
    time_month(folder, options.against)
    time_sampling(folder)
    time_planning(folder / "month")
    time_summaries(folder / "month")


if __name__ == "__main__":
    main()
