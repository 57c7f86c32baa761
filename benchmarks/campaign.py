"""A simulated February 2008, and how cost grows with size: python -m benchmarks.campaign DIR

DIR needs 4 GB. Its `month` holds the campaign afterwards, report included.
"""

import argparse
import json
import os
import sys
import threading
from dataclasses import replace
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import numpy as np

import kinorb
from benchmarks.common import KINORB, SNAKEMAKE, Cost, measured, middle
from benchmarks.speed import rtklib_command
from kinorb.campaign import launcher
from kinorb.campaign.config import read_config
from kinorb.campaign.job import Job, save
from kinorb.campaign.plan import Plan
from kinorb.formats.level1b import write_level1b
from kinorb.formats.parquet import write_parquet
from kinorb.formats.records import SIMULATED
from kinorb.geodesy.time import DAY_NS, iso, parse_time
from kinorb.models.satellites import satellite_named
from kinorb.pipeline.files import publish
from kinorb.simulate import products, receiver, truth
from kinorb.validate.laser import LaserResiduals

_TEN_MONTHS = {"campaign": "ten", "end": "2008-11-17"}  # 290 days


class _Quiet(SimpleHTTPRequestHandler):
    def log_message(self, format: str, *args: object) -> None:
        pass


def _ratio(label: str, small: Cost, large: Cost) -> None:
    time, memory = large.wall_s / small.wall_s, large.peak_mb / small.peak_mb
    print(f"{label}: {small} against {large}: time x {time:.1f}, memory x {memory:.1f}", flush=True)


def month(folder: Path) -> None:
    """The default configuration, with only its hosts changed to a server on loopback."""
    rtklib = rtklib_command(folder)
    baseline_s = middle([measured(rtklib, folder) for _ in range(5)]).wall_s
    project, archive = folder / "month", folder / "archive"
    measured([KINORB, "init", project], folder)
    if not (archive / "README").exists():
        measured([KINORB, "simulate", "--out", archive], project)
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(_Quiet, directory=str(archive))) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        hosts = {"hosts": {"*": f"http://127.0.0.1:{server.server_port}"}}
        (project / "loopback.json").write_text(json.dumps(hosts))
        run = [SNAKEMAKE, "--configfile", "loopback.json", "--cores", "2"]
        print(f"Downloads from loopback: {measured([*run, 'download_all'], project)}", flush=True)
        server.shutdown()
    cost = measured(run, project)
    print(f"The month: {cost}, or {cost.wall_s / baseline_s:.0f} x RTKLIB's {baseline_s:.2f} s")
    print((project / "results/grace-2008-02/monthly.txt").read_text())

    (folder / "Snakefile").touch()
    rounds = [
        (measured([SNAKEMAKE, "--cores", "2"], folder), measured(run, project)) for _ in range(5)
    ]
    _ratio("An empty Snakefile, and nothing to do", *map(middle, zip(*rounds, strict=True)))


def ten_months(project: Path) -> None:
    """The summaries read the month's own arcs, shifted in time to fill ten months."""
    dry_run = [SNAKEMAKE, "--dry-run", "--cores", "2", "--config", "campaign=dry"]
    _ratio(
        "Dry run of one month and of ten",
        measured(dry_run, project),
        measured([*dry_run, f"end={_TEN_MONTHS['end']}"], project),
    )
    os.chdir(project)
    one, ten = Plan(read_config([], {})), Plan(read_config([], _TEN_MONTHS))
    for method, satellite, arc in ten.solutions():
        original = list(one.arcs)[list(ten.arcs).index(arc) % len(one.arcs)]
        _shifted_copy(one, ten, f"{method}/{satellite}", original, arc)
    for satellite in ten.satellites:
        for name in ten.months:
            save(Path(ten.work, "ranges", satellite, f"{name}.npz"), None, [])
        (source,), (target,) = (plan.antenna_map("refined", satellite) for plan in (one, ten))
        publish({Path(target): Path(source).read_bytes()})
    for rule, params in (
        ("stages.summarize.summarize", Plan.summary_params),
        ("report.page.write_report", Plan.report_params),
    ):
        job = [sys.executable, "-P", launcher.__file__, f"campaign.{rule}"]
        costs = [
            measured([*job, params(plan, None), "--out", f"{plan.results}/report.html"], project)
            for plan in (one, ten)
        ]
        _ratio(f"{rule.rpartition('.')[2]} of one month and of ten", *costs)


def _shifted_copy(one: Plan, ten: Plan, owner: str, original: str, arc: str) -> None:
    shift_ns = ten.arcs[arc][0] - one.arcs[original][0]
    span = {"start": iso(ten.arcs[arc][0]), "end": iso(ten.arcs[arc][1])}
    for name in ("orbit", "residuals", "differences"):
        table = kinorb.read_table(f"{one.results}/{owner}/{original}/{name}.parquet")
        table.columns["time_gps"] += np.timedelta64(shift_ns, "ns")
        table.metadata.update(span)
        publish({Path(ten.results, owner, arc, f"{name}.parquet"): write_parquet(table)})
    points = Job({}, {"slr": [Path(one.work, "slr", owner, f"{original}.npz")]}).rows(
        "slr", LaserResiduals
    )
    shifted = points and replace(points, time_ns=points.time_ns + shift_ns)
    save(Path(ten.work, "slr", owner, f"{arc}.npz"), shifted, [])


def sampling(folder: Path) -> None:
    """Twelve simulated hours, solved at every epoch of 10 s data and of 1 s data."""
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
    _ratio("kinorb solve at 10 s and at 1 s", *costs)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", metavar="DIR", type=Path)
    folder = parser.parse_args().folder.resolve()
    if (folder / "month" / "results").exists():
        sys.exit(f"{folder / 'month'} holds results already; the month must be timed from nothing.")
    folder.mkdir(parents=True, exist_ok=True)
    month(folder)
    sampling(folder)
    ten_months(folder / "month")


if __name__ == "__main__":
    main()
