"""Count false alarms in arcs of all the clean real data, short ones included, by both methods.

Run as `python -m benchmarks.clean_arcs`. It fails if any arc is refused, or if 0.5 % of them get a
false warning or lose a satellite. With `--shift MINUTES`, the arcs start that much later. Arcs too
weak for a usable epoch are warned of as such. They are counted apart, with their true errors.
"""

import argparse
import sys
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from benchmarks.common import data_folder, real_cases
from benchmarks.integers import STATION_M
from kinorb import KinorbError, KinorbWarning
from kinorb.formats.records import Ephemeris, Observations
from kinorb.geodesy.arrays import length, median, rms
from kinorb.geodesy.time import MINUTE_NS, iso, parse_time
from kinorb.models.satellites import Satellite, satellite_named
from kinorb.models.transmitters import Products, extract_sp3_clocks
from kinorb.pipeline import roles
from kinorb.pipeline.files import Files
from kinorb.pipeline.loading import load
from kinorb.pipeline.solve import solve_tracks
from kinorb.preprocess.reasons import Reason
from kinorb.preprocess.tracks import screen_span
from kinorb.settings import method_named
from kinorb.solve.linearise import Receiver
from kinorb.solve.orbit import Solution
from kinorb.validate.orbits import orbit_at

# Each day's date and minutes of data; each length of arc, and the minutes from start to start.
DAYS = {
    "grace-a": ("2007-03-21", 1425),
    "grace-b": ("2010-07-27", 720),
    "esbc": ("2020-06-25", 720),
}
ARCS = {20: 20, 30: 10, 45: 15, 60: 15, 90: 30, 120: 30, 180: 60, 360: 120, 720: 345}
METHODS = ("paper", "refined")
MOST_FALSE_ALARMS = 0.005
_TRUE_WARNING = "900 s apart"  # the 2010 day has no other clocks
_TOO_WEAK = "with `usable` false"


@dataclass(frozen=True)
class Outcome:
    """What came of solving one clean arc: its false alarms, and whether it was refused or weak."""

    alarms: list[str]  # what kinorb says or does that is not true of clean data
    refused: bool = False
    weak_error_m: float = np.nan  # the true error, if the formal errors leave no epoch usable


@dataclass(frozen=True)
class Day:
    """A real day's observations and products, loaded once for many arcs."""

    satellite: Satellite
    observations: Observations
    products: Products
    reference: Ephemeris | None  # None for the station
    start_ns: int
    minutes: int

    def arcs(self, shift: float = 0.0) -> Iterator[tuple[float, int]]:
        """Yield each test arc's start and length in minutes, with the starts `shift` later."""
        for minutes, stride in ARCS.items():
            starts = (shift + minute for minute in range(0, self.minutes, stride))
            yield from ((start, minutes) for start in starts if start + minutes <= self.minutes)

    def solve(self, method: str, minute: float, minutes: float) -> Solution:
        """Solve the arc that starts at `minute` of the day and lasts `minutes`."""
        start_ns = self.start_ns + round(minute * MINUTE_NS)
        span_ns = start_ns, start_ns + round(minutes * MINUTE_NS)
        on_ground = {"min_height_m": -1000.0} if self.reference is None else {}
        chosen = method_named(method, on_ground)
        tracks = screen_span(self.observations, self.satellite, chosen.screening, span_ns)
        receiver = Receiver(self.satellite)
        return solve_tracks(tracks, self.products, receiver, chosen, span_ns, keep_weak=True)

    def outcome(self, method: str, minute: float, minutes: float) -> Outcome:
        """Solve an arc, and return its false alarms, or its true error if it is too weak."""
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", KinorbWarning)
            try:
                solution = self.solve(method, minute, minutes)
            except KinorbError as error:
                return Outcome([str(error)], refused=True)
        residuals, positions = solution.residuals, solution.positions
        dropped = np.unique(residuals.prn[residuals.reason == Reason.BAD_SATELLITE])
        messages = [str(warning.message) for warning in caught]
        messages = [
            message
            for message in messages
            if _TRUE_WARNING not in message and _TOO_WEAK not in message
        ]
        alarms = messages or [f"G{prn:02d} is dropped" for prn in dropped]
        if alarms or positions.usable.any():
            return Outcome(alarms)
        true_m = orbit_at(self.reference, positions.time_ns)[0] if self.reference else STATION_M
        return Outcome([], weak_error_m=rms(length(positions.position_m - true_m)))


def clean_day(data: Path, name: str) -> Day:
    """Load the real day of grace-a, grace-b or the station esbc."""
    if name == "esbc":
        folder = data / "ground-2020-06-25"
        patterns = {"obs": "ESBC*", "orbits": "*SP3*", "clocks": "*CLK*", "antex": "*atx*"}
        files: dict[str, Files] = {role: sorted(folder.glob(p)) for role, p in patterns.items()}
        satellite = Satellite(name, period_s=5600, antenna_l1_m=(0, 0, 0))
        reference = None
    else:
        files, path = real_cases(data)[name]
        satellite = satellite_named(name)
        reference = load(roles.REFERENCE, path)
    orbits = load(roles.ORBITS, files["orbits"])
    clocks = (
        load(roles.CLOCKS, files["clocks"]) if "clocks" in files else extract_sp3_clocks(orbits)
    )
    products = Products(orbits, clocks, load(roles.ANTEX, files["antex"]))
    observations = load(roles.OBSERVATIONS, files["obs"])
    date, minutes = DAYS[name]
    return Day(satellite, observations, products, reference, parse_time(date), minutes)


def sweep_day(day: Day, method: str, shift: float) -> list[Outcome]:
    """Solve a day's arcs, print their false alarms and a summary, and return the outcomes."""
    outcomes = []
    weak_minutes = []
    for minute, minutes in day.arcs(shift):
        outcome = day.outcome(method, minute, minutes)
        outcomes.append(outcome)
        if np.isfinite(outcome.weak_error_m):
            weak_minutes.append(minutes)
        for alarm in outcome.alarms:
            print(f"  {minutes} min from {iso(day.start_ns + round(minute * MINUTE_NS))}: {alarm}")
    line = f"{day.satellite.name}, {method}: {len(outcomes)} arcs"
    if weak_minutes:
        error_m = median(np.array([outcome.weak_error_m for outcome in outcomes]))
        line += (
            f"; {len(weak_minutes)} of up to {max(weak_minutes)} min too weak "
            f"(median error {error_m:.2f} m)"
        )
    print(line)
    return outcomes


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--shift", type=float, default=0.0, metavar="MINUTES")
    shift = parser.parse_args().shift
    outcomes = []
    for name in DAYS:
        day = clean_day(data_folder(), name)
        for method in METHODS:
            outcomes += sweep_day(day, method, shift)
    refused = sum(outcome.refused for outcome in outcomes)
    alarms = sum(bool(outcome.alarms) for outcome in outcomes)
    print(f"Of {len(outcomes)} arcs, {alarms} raise a false alarm, and {refused} are refused")
    sys.exit(refused > 0 or alarms >= MOST_FALSE_ALARMS * len(outcomes))


if __name__ == "__main__":
    main()
