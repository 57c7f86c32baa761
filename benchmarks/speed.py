"""Time kinorb and RTKLIB in turn on the real day of 2007: python -m benchmarks.speed"""

import argparse
import gzip
import shutil
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

import kinorb
from benchmarks.common import KINORB, Cost, data_folder, measured, middle, real_cases
from benchmarks.dynamics import gravity_file
from kinorb.dynamics.field import Field
from kinorb.dynamics.fit import States, fit_orbit
from kinorb.dynamics.path import first_path
from kinorb.dynamics.phases import Phases
from kinorb.geodesy.arrays import Vectors, unit
from kinorb.geodesy.time import GPS_START_NS, SECOND_NS, WEEK_NS, nanoseconds, parse_time
from kinorb.pipeline import roles
from kinorb.pipeline.dynamic import usable_phases
from kinorb.pipeline.loading import load
from kinorb.settings import REDUCED_DYNAMIC

_OBS, _ORBITS, _CLOCKS, _ANTEX = "graa0800.07o", "cod14193.sp3", "cod14193.clk", "igs05_1402.atx"
_ANTENNA_HEIGHT_M = 0.414
_STEP_NS = 30 * SECOND_NS


def rtklib_command(folder: Path, settings: Path | None = None) -> list[str]:
    """Unpack the real day into a folder, and return the RTKLIB command that solves it there."""
    if not shutil.which("rnx2rtkp"):
        sys.exit("RTKLIB's rnx2rtkp is needed: apt-get install rtklib")
    for path in (data_folder() / "grace-a-2007-03-21").glob("*.gz"):
        (folder / path.stem).write_bytes(gzip.decompress(path.read_bytes()))
    settings = settings or data_folder().parent / "benchmark" / "rtklib-ppp.conf"
    (folder / "ppp.conf").write_text(f"{settings.read_text()}\nfile-satantfile={_ANTEX}\n")
    files = [_OBS, "brdc0800.07n", _ORBITS, _CLOCKS]
    return ["rnx2rtkp", "-k", "ppp.conf", "-ti", "30", "-o", "rtklib.pos", *files]


def _read_rtklib_orbit(path: Path) -> kinorb.Table:
    """Read RTKLIB's solution as an orbit table, moved from the antenna to the centre of mass."""
    week, second, *xyz = np.loadtxt(path, comments="%", usecols=range(5), unpack=True)
    time_ns = GPS_START_NS + week.astype(np.int64) * WEEK_NS + nanoseconds(second)
    position_m = np.transpose(xyz) - _ANTENNA_HEIGHT_M * unit(np.transpose(xyz))
    columns = {f"{axis}_m": position_m[:, i] for i, axis in enumerate("xyz")}
    usable = time_ns <= parse_time("2007-03-21T23:45")  # where the GPS orbits end
    return kinorb.Table({"time_gps": time_ns.view("datetime64[ns]"), **columns, "usable": usable})


def _integrate_orbit(start: States, steps: int, field: Field) -> Vectors:
    """Integrate an orbit from `start` under kinorb's forces; return its Earth-fixed positions.

    The orbit is carried on in parts of 500 steps of 30 s, until it has at least `steps`.
    """
    parts_m: list[Vectors] = []
    state = None
    for first in range(0, steps, 500):
        grid_ns = start.time_ns[0] + _STEP_NS * np.arange(first, first + 520)
        path = first_path(
            grid_ns, grid_ns[:20], parts_m[-1][500:] if first else start.position_m[:20]
        )
        for _ in range(4):
            path = path.under(field)
            here = np.hstack([path.position_m, path.velocity_m_s])[0]
            change = [np.zeros(6) if state is None else state - here]
            for motion, defect in zip(path.transitions()[0], path.defects(), strict=True):
                change.append(motion @ change[-1] + defect)
            path = path.moved(np.array(change))
        parts_m.append(path.earth_fixed()[0])
        state = np.hstack([path.position_m, path.velocity_m_s])[500]
    return np.vstack([part[:500] for part in parts_m])


def fit_times_s() -> list[float]:
    """Return the processor time of a reduced-dynamic fit of one day, and that of ten days.

    The orbit is simulated, with the real day's phases and errors repeated.
    """
    gravity = load(roles.GRAVITY, gravity_file())
    day = usable_phases(kinorb.solve_orbit(**real_cases(data_folder())["grace-a"][0]))
    fitted = fit_orbit(day, gravity, _STEP_NS)
    states = fitted.states
    steps = len(states)
    node = np.searchsorted(states.time_ns, day.time_ns)
    error_m = day.position_m - states.position_m[node]
    true_m = _integrate_orbit(
        states, 10 * steps, Field.of(gravity, int(day.time_ns[0]), fitted.degree)
    )
    days = [
        replace(
            day,
            time_ns=day.time_ns + n * steps * _STEP_NS,
            track=day.track + n * len(day),
            position_m=true_m[node + n * steps] + error_m,
        )
        for n in range(10)
    ]

    def time_fit_s(day_count: int) -> float:
        """Return the processor time of one fit over the first `day_count` days.

        One day is fitted ten times, so that the machine's changes of speed hit both cases alike.
        """
        phases = Phases.join(days[:day_count])
        repeats = 10 // day_count
        start_s = time.process_time()
        for _ in range(repeats):
            fit_orbit(phases, gravity, _STEP_NS)
        return (time.process_time() - start_s) / repeats

    return [
        float(s) for s in np.median([[time_fit_s(1), time_fit_s(10)] for _ in range(3)], axis=0)
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=9)
    parser.add_argument(
        "--rtklib-settings", type=Path, help="default: DATA/../benchmark/rtklib-ppp.conf"
    )
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        inputs = ["--obs", _OBS, "--orbits", _ORBITS, "--clocks", _CLOCKS, "--antex", _ANTEX]
        solve = [KINORB, "solve", "--satellite", "grace-a", *inputs]
        commands = {"RTKLIB": rtklib_command(folder, options.rtklib_settings)} | {
            method: [*solve, "--method", method, "--out", method] for method in ("refined", "paper")
        }
        forces = ["--method", REDUCED_DYNAMIC, "--gravity", str(gravity_file())]
        commands[REDUCED_DYNAMIC] = [*solve, *forces, "--out", REDUCED_DYNAMIC]
        costs: dict[str, list[Cost]] = {tool: [] for tool in commands}
        for _ in range(options.rounds):
            for tool, command in commands.items():
                costs[tool].append(measured(command, folder))

        print("| | Wall time (s) | Of RTKLIB's | Peak memory (MB) | 3D RMS (cm) | Epochs of 2851 |")
        print("|---|---|---|---|---|---|")
        for tool in commands:
            cost = middle(costs[tool])
            orbit = _read_rtklib_orbit(folder / "rtklib.pos") if tool == "RTKLIB" else folder / tool
            summary = kinorb.compare_orbit(orbit, folder / "GRAA_07_080.sp3").metadata["summary"]
            ratio = cost.wall_s / middle(costs["RTKLIB"]).wall_s
            accuracy = f"{100 * summary['rms_3d_m']:.1f} | {summary['epochs_compared']}"
            print(f"| {tool} | {cost.wall_s:.2f} | {ratio:.2f} | {cost.peak_mb:.0f} | {accuracy} |")
    one_s, ten_s = fit_times_s()
    print(f"\nFit of one day: {one_s:.2f} s; of ten: {ten_s / one_s:.1f} times that")


if __name__ == "__main__":
    main()
