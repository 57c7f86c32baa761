"""kinorb and RTKLIB in turn on the real day of 2007: python -m benchmarks.speed"""

import argparse
import gzip
import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np

import kinorb
from benchmarks.common import KINORB, Cost, data_folder, measured, middle
from kinorb.geodesy.arrays import unit
from kinorb.geodesy.time import GPS_START_NS, WEEK_NS, nanoseconds, parse_time

_OBS, _ORBITS, _CLOCKS, _ANTEX = "graa0800.07o", "cod14193.sp3", "cod14193.clk", "igs05_1402.atx"
_ANTENNA_HEIGHT_M = 0.414


def rtklib_command(folder: Path, settings: Path | None = None) -> list[str]:
    """Unpacks the day into a folder, and gives the command that solves it there."""
    if not shutil.which("rnx2rtkp"):
        sys.exit("RTKLIB's rnx2rtkp is needed: apt-get install rtklib")
    for path in (data_folder() / "grace-a-2007-03-21").glob("*.gz"):
        (folder / path.stem).write_bytes(gzip.decompress(path.read_bytes()))
    settings = settings or data_folder().parent / "benchmark" / "rtklib-ppp.conf"
    (folder / "ppp.conf").write_text(f"{settings.read_text()}\nfile-satantfile={_ANTEX}\n")
    files = [_OBS, "brdc0800.07n", _ORBITS, _CLOCKS]
    return ["rnx2rtkp", "-k", "ppp.conf", "-ti", "30", "-o", "rtklib.pos", *files]


def _rtklib_orbit(path: Path) -> kinorb.Table:
    """Its positions are the antenna's."""
    week, second, *xyz = np.loadtxt(path, comments="%", usecols=range(5), unpack=True)
    time_ns = GPS_START_NS + week.astype(np.int64) * WEEK_NS + nanoseconds(second)
    position_m = np.transpose(xyz) - _ANTENNA_HEIGHT_M * unit(np.transpose(xyz))
    columns = {f"{axis}_m": position_m[:, i] for i, axis in enumerate("xyz")}
    usable = time_ns <= parse_time("2007-03-21T23:45")  # where the GPS orbits end
    return kinorb.Table({"time_gps": time_ns.view("datetime64[ns]"), **columns, "usable": usable})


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
        costs: dict[str, list[Cost]] = {tool: [] for tool in commands}
        for _ in range(options.rounds):
            for tool, command in commands.items():
                costs[tool].append(measured(command, folder))

        print("| | Wall time (s) | Of RTKLIB's | Peak memory (MB) | 3D RMS (cm) | Epochs of 2851 |")
        print("|---|---|---|---|---|---|")
        for tool in commands:
            cost = middle(costs[tool])
            orbit = _rtklib_orbit(folder / "rtklib.pos") if tool == "RTKLIB" else folder / tool
            figures = kinorb.compare_orbit(orbit, folder / "GRAA_07_080.sp3").metadata["summary"]
            ratio = cost.wall_s / middle(costs["RTKLIB"]).wall_s
            accuracy = f"{100 * figures['rms_3d_m']:.1f} | {figures['epochs_compared']}"
            print(f"| {tool} | {cost.wall_s:.2f} | {ratio:.2f} | {cost.peak_mb:.0f} | {accuracy} |")


if __name__ == "__main__":
    main()
