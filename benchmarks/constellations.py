"""Galileo, GLONASS and a tilted antenna on real data: python -m benchmarks.constellations"""

import tempfile
import time
import warnings
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

import kinorb
from benchmarks.common import data_folder
from benchmarks.integers import STATION_M, Errors
from kinorb.formats.parquet import Table
from kinorb.geodesy.time import HOUR_NS, iso, parse_time
from kinorb.models.transmitters import Products
from kinorb.pipeline import roles
from kinorb.pipeline.loading import load, load_satellite
from kinorb.pipeline.solve import solve_tracks
from kinorb.preprocess.tracks import screen_span
from kinorb.settings import method_named
from kinorb.solve.linearise import Receiver

TILTED = "[-0.966, 0.0, -0.259]"  # 75° backwards; read off the data, not from a document
UPWARDS = "[0, 0, -1]"


class ThreeSystems:
    """The station ESBC on 2020-06-25 with GPS, Galileo and GLONASS, and GRG's products."""

    def __init__(self, data: Path, folder: Path) -> None:
        """Find the station's files under `data`, and write its satellite data into `folder`."""
        products, own = data / "ground-2020-06-25", data / "ground-three-systems"
        satellite = folder / "station.yaml"
        satellite.write_text("esbc:\n  period_s: 5600\n  antenna_l1_m: [0, 0, 0]\n")
        self.files: dict[str, object] = {
            "satellite_data": satellite,
            "obs": own / "ESBC-at-rest-GER.rnx.gz",
            "orbits": sorted(products.glob("*SP3*")),
            "clocks": next(products.glob("*CLK*")),
            "antex": own / "igs14_2178_satellites.atx.gz",
        }

    def solve(
        self, hour: int, settings: dict[str, object], hours: int = 1, **changed: object
    ) -> kinorb.Result:
        """Solve `hours` hours from the given hour of the day; `changed` replaces arguments."""
        start_ns = parse_time("2020-06-25") + hour * HOUR_NS
        return kinorb.solve_orbit(
            satellite="esbc",
            start=iso(start_ns),
            end=iso(start_ns + hours * HOUR_NS),
            settings={"min_height_m": 0} | settings,
            **self.files | changed,  # type: ignore[arg-type]
        )

    def hourly(self, systems: str, *, fix: bool) -> list[Errors]:
        """Solve each of the day's first twelve hours alone, and return the errors of each."""
        settings: dict[str, object] = {"systems": systems, "fix_ambiguities": fix}
        return [Errors.from_orbit(self.solve(h, settings).orbit, STATION_M) for h in range(12)]


def solve_cosmic(
    data: Path, folder: Path, boresight: str = TILTED, **changed: object
) -> kinorb.Result:
    """Solve COSMIC-2's half day; `changed` replaces arguments of `solve_orbit`."""
    files = data / "cosmic2-2022-01-20"
    satellite = folder / "cosmic.yaml"
    satellite.write_text(
        f"c211: {{period_s: 5730, antenna_l1_m: [0, 0, 0], antenna_boresight: {boresight}}}\n"
    )
    arguments = {
        "satellite_data": satellite,
        "obs": files / "C2110200.22O.gz",
        "orbits": next(files.glob("*SP3*")),
        "antex": next(files.glob("*.atx*")),
    }
    return kinorb.solve_orbit(satellite="c211", **arguments | changed)  # type: ignore[arg-type]


def _print_station(station: ThreeSystems) -> None:
    print("| Constellations | Float | True over formal | Fixed | True over formal | Epochs |")
    print("|---|---|---|---|---|---|")
    for systems in ("G", "E", "R", "GE", "GR", "GER"):
        cells, kept = [], []
        for fix in (False, True):
            arcs = station.hourly(systems, fix=fix)
            solved = [arc for arc in arcs if arc.kept]
            cells.append(f"{100 * np.median([arc.rms_m for arc in solved]):.2f}")
            cells.append(f"{np.median([arc.rms_m / arc.formal_m for arc in solved]):.2f}")
            kept += [arc.kept for arc in arcs]
        print(f"| {systems} | {' | '.join(cells)} | {100 * np.mean(kept):.1f} % |", flush=True)


def _describe_consistency(orbit: Table) -> str:
    """Return the table cells of a reduced-dynamic orbit's check of the kinematic one."""
    summary = orbit.metadata["summary"]
    return (
        f"{summary['check_epochs']} | {100 * summary['check_3d_m']:.1f} | {summary['manoeuvres']}"
    )


def _print_cosmic(data: Path, folder: Path) -> None:
    cases: dict[str, tuple[str, dict[str, object]]] = {
        "As described": (TILTED, {}),
        "Without GLONASS": (TILTED, {"systems": "G"}),
        "Without the GPS satellites' code biases": (TILTED, {"code_biases": False}),
        "With the antenna taken to look up": (UPWARDS, {}),
        "With the signals that graze the atmosphere": (TILTED, {"min_tangent_height_m": -1e6}),
    }
    print("| COSMIC-2 | Kinematic epochs | Kinematic minus reduced-dynamic | Manoeuvres |")
    print("|---|---|---|---|")
    for label, (boresight, settings) in cases.items():
        forces = {"method": "reduced-dynamic", "gravity": data / "gravity/GGM05S.gfc.gz"}
        orbit = solve_cosmic(data, folder, boresight, settings=settings, **forces).orbit
        print(f"| {label} | {_describe_consistency(orbit)} |", flush=True)


def _print_scaling(station: ThreeSystems) -> None:
    """Print the least of three processor times from observations in memory to the solution."""
    files: dict[str, Any] = station.files
    observations = load(roles.OBSERVATIONS, files["obs"])
    products = Products(
        load(roles.ORBITS, files["orbits"]),
        load(roles.CLOCKS, files["clocks"]),
        load(roles.ANTEX, files["antex"]),
    )
    body = load_satellite("esbc", files["satellite_data"])
    start_ns = parse_time("2020-06-25")
    print("| Constellations | Hours | Observations | Time (s) | For each observation (µs) |")
    print("|---|---|---|---|---|")
    for systems, hours in product(("G", "GE", "GER"), (3, 12)):
        settings = {"systems": systems, "min_height_m": 0, "margin_s": 0}
        method = method_named("refined", settings)
        span_ns = start_ns, start_ns + hours * HOUR_NS
        seconds = []
        for _ in range(3):
            before_s = time.process_time()
            tracks = screen_span(observations, body, method.screening, span_ns)
            solve_tracks(tracks, products, Receiver(body), method, span_ns)
            seconds.append(time.process_time() - before_s)
        each_us = 1e6 * min(seconds) / len(tracks)
        print(f"| {systems} | {hours} | {len(tracks)} | {min(seconds):.2f} | {each_us:.1f} |")


def main() -> None:
    data = data_folder()
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore", kinorb.KinorbWarning)
        _print_cosmic(data, Path(folder))
        print()
        station = ThreeSystems(data, Path(folder))
        _print_station(station)
        print()
        _print_scaling(station)


if __name__ == "__main__":
    main()
