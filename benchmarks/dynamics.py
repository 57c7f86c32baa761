"""Print the tables of docs/reduced-dynamic.md: python -m benchmarks.dynamics"""

import gzip
import re
import tempfile
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import cast

import numpy as np

import kinorb
from benchmarks.common import data_folder, real_cases
from kinorb.formats.level1b_write import write_level1b
from kinorb.formats.parquet import Metadata, Table
from kinorb.formats.records import SIMULATED, Ephemeris, Origin
from kinorb.geodesy.arrays import Flags, Scalars, Times, Vectors, length, rms
from kinorb.geodesy.constants import EARTH_RATE_RAD_S
from kinorb.geodesy.motion import corotation_m_s, spin
from kinorb.geodesy.time import HOUR_NS, MINUTE_NS, SECOND_NS, parse_time
from kinorb.models.satellites import satellite_named
from kinorb.pipeline.orbits import open_reference
from kinorb.pipeline.tables import as_ephemeris, covariance_at
from kinorb.simulate import products, receiver, truth
from kinorb.validate.orbits import orbit_at

OREKIT = Path(__file__).parents[1] / "tests/dynamics/orekit.npz"
START_NS = parse_time("2008-02-01T04:00")
STEP_S = 30
FLIGHTS = {
    "low": "300 km, drag of 5e-6 to 2e-5 m/s²",
    "high": "1300 km",
    "nudge": "470 km, 2 mm/s in 20 s",
    "burn": "470 km, 1.58 m/s in 10 min",
}


def gravity_file() -> Path:
    """Return the path of the gravity field GGM05S in the folder of real data."""
    return data_folder() / "gravity/GGM05S.gfc.gz"


def dynamic(arguments: Metadata, **changes: object) -> kinorb.Result:
    """Call `solve_orbit` by the reduced-dynamic method with GGM05S, after applying `changes`."""
    given: Metadata = arguments | {"method": "reduced-dynamic", "gravity": gravity_file()} | changes
    return kinorb.solve_orbit(**given)


def ephemeris(orbit: Table) -> Ephemeris:
    """Return an orbit table's times, positions and velocities as an Ephemeris."""
    return as_ephemeris(orbit, Origin("orbit"))[0]


@dataclass(frozen=True)
class Flight:
    """An orbit of Orekit's integrator, which the simulated receiver flies."""

    states: Scalars  # Earth-fixed position and velocity, from START_NS on

    @classmethod
    def named(cls, name: str) -> "Flight":
        """Load the stored orbit of that name, which is a key of FLIGHTS."""
        return cls(np.load(OREKIT)[name])

    def state(self, time_ns: Times, later_s: Scalars | float = 0.0) -> tuple[Vectors, Vectors]:
        """Return the position and the inertial velocity, in the same way as `Kepler.state`.

        Hermite's cubic interpolates them, which is exact at the nodes and good to 2 cm between.
        """
        steps = ((time_ns - START_NS) / SECOND_NS + later_s) / STEP_S
        steps = steps.clip(-0.1)  # the simulator looks an hour back, for its tracks alone
        left = np.clip(steps.astype(int), 0, len(self.states) - 2)
        s = (steps - left)[:, None]
        x0, x1 = self.states[[left, left + 1], :3]
        v0, v1 = STEP_S * self.states[[left, left + 1], 3:]
        square, cube = 3 * (x1 - x0) - 2 * v0 - v1, 2 * (x0 - x1) + v0 + v1
        position_m = x0 + s * (v0 + s * (square + s * cube))
        velocity_m_s = (v0 + s * (2 * square + 3 * s * cube)) / STEP_S + corotation_m_s(position_m)
        turn_rad = EARTH_RATE_RAD_S * (later_s + np.zeros(len(time_ns)))
        return spin(position_m, turn_rad), spin(velocity_m_s, turn_rad)

    def files(self, folder: Path, hours: float = 24, gap: tuple[int, int] = (0, 0)) -> Metadata:
        """Write the flight's simulated input files, and return the arguments of `solve_orbit`.

        `gap` is the start and end of a gap in the observations, in minutes from the flight's start.
        """
        end_ns = START_NS + min(round(hours * HOUR_NS), (len(self.states) - 1) * STEP_S * SECOND_NS)
        twin = satellite_named("grace-a")
        orbit = cast(truth.Kepler, self)
        before_ns, after_ns = (START_NS + minutes * MINUTE_NS for minutes in gap)
        spans = [span for span in ((START_NS, before_ns), (after_ns, end_ns)) if span[0] < span[1]]
        day_ns = parse_time("2008-02-01")
        records = {
            "obs": ("GPS1B", np.concatenate([receiver.gps1b(twin, orbit, span) for span in spans])),
            "attitude": ("SCA1B", receiver.sca1b(twin, orbit, (START_NS, end_ns))),
        }
        contents = {
            role: write_level1b(name, rows, name=name, agency=SIMULATED)
            for role, (name, rows) in records.items()
        }
        contents["orbits"] = products.orbit_file(day_ns, "igs05")
        contents["clocks"] = products.clock_file(day_ns, "igs05")
        contents["antex"] = products.antex_file("igs05")
        for role, content in contents.items():
            (folder / role).write_bytes(content)
        return {"satellite": "grace-a", **{role: folder / role for role in contents}}

    def errors(self, orbit: Table) -> tuple[Vectors, Vectors]:
        """Return a solved orbit's position errors and velocity errors against this flight."""
        ours = ephemeris(orbit)
        true = self.states[(ours.time_ns - START_NS) // (STEP_S * SECOND_NS)]
        return ours.position_m - true[:, :3], ours.velocity_m_s - true[:, 3:]


def without_epochs(obs: Path, folder: Path, start_minute: int, minutes: int) -> Path:
    """Write a copy of the real day's RINEX file with a gap in it, and return the copy's path."""
    text = gzip.decompress(obs.read_bytes()).decode()
    first, last = (
        re.search(rf"(?m)^ 07 [ 0]3 21 [ 0]?{m // 60} [ 0]?{m % 60} [ 0]0\.0", text)
        for m in (start_minute, start_minute + minutes)
    )
    assert first and last
    (folder / "gap.07o").write_text(text[: first.start()] + text[last.start() :])
    return folder / "gap.07o"


def with_wrong_antenna(folder: Path, satellite: str, error_m: float) -> Path:
    """Write satellite data whose antenna offset is `error_m` too large in Z; return its path.

    Z points down, so a positive error makes the orbit too high.
    """
    body = vars(satellite_named(satellite))
    lines = [
        f"  {key}: {np.add(body[key], [0, 0, error_m]).tolist()}"
        for key in ("antenna_l1_m", "antenna_l2_m")
    ]
    (folder / "wrong.yaml").write_text("\n".join([f"{satellite}:", *lines]))
    return folder / "wrong.yaml"


def formal_m(orbit: Table, rows: Flags) -> float:
    """Return the RMS of the orbit's formal 3D errors over the chosen rows."""
    covariance_m2 = covariance_at(orbit, ephemeris(orbit).time_ns[rows])
    return float(np.sqrt(np.einsum("nii->n", covariance_m2).mean()))


def errors_m(orbit: Table, reference: Path) -> Scalars:
    """Return the orbit's 3D distance from the reference orbit at each epoch."""
    ours = ephemeris(orbit)
    return length(ours.position_m - orbit_at(open_reference(reference, None), ours.time_ns)[0])


def velocity_error_m_s(orbit: Table, reference: Path) -> float:
    """Return the 3D RMS of the orbit's velocities minus the velocity records of an SP3 file."""
    ours, theirs = ephemeris(orbit), open_reference(reference, None)
    _, our_rows, their_rows = np.intersect1d(ours.time_ns, theirs.time_ns, return_indices=True)
    return rms(length(ours.velocity_m_s[our_rows] - theirs.velocity_m_s[their_rows]))


def _print_row(*cells: object) -> None:
    """Print one row of a Markdown table."""
    print(f"| {' | '.join(map(str, cells))} |", flush=True)


def _print_heading(*cells: str) -> None:
    """Print a blank line and the heading of a Markdown table."""
    print()
    _print_row(*cells)
    _print_row(*["---"] * len(cells))


def _format_comparison(orbit: Table, reference: Path) -> str:
    """Return as text the 3D RMS against the reference in cm, and the share of epochs compared."""
    summary = kinorb.compare_orbit(orbit, reference).metadata["summary"]
    share = summary["epochs_compared"] / orbit.metadata["summary"]["epochs_expected"]
    return f"{100 * summary['rms_3d_m']:.2f} ({share:.1%})"


def print_real_days(folder: Path) -> None:
    """Print a table of both methods' errors on the real days, also with a wrong antenna offset."""
    (a, jpl), (b, code) = real_cases(data_folder()).values()
    runs = [("A", a, jpl), ("A, 15 min clocks", a | {"clocks": None}, jpl), ("B", b, code)]
    for error_m in (0.05, -0.05):
        subfolder = folder / str(error_m)
        subfolder.mkdir()
        wrong = {"satellite_data": with_wrong_antenna(subfolder, "grace-a", error_m)}
        runs.append((f"A, antenna {100 * error_m:+.0f} cm in Z", a | wrong, jpl))
    _print_heading(
        *("GRACE", "`refined` (cm)", "`reduced-dynamic` (cm)", "Formal (cm)", "Check (cm)"),
        *("Its noise (mm)", "Height offset (cm)", "Warned", "Velocity (mm/s)"),
    )
    for name, arguments, reference in runs:
        kinematic, orbit = kinorb.solve_orbit(**arguments).orbit, dynamic(arguments).orbit
        summary = orbit.metadata["summary"]
        warned = orbit.metadata["warnings"]
        _print_row(
            *(name, _format_comparison(kinematic, reference), _format_comparison(orbit, reference)),
            *(f"{100 * summary[key]:.2f}" for key in ("formal_3d_m", "check_3d_m")),
            f"{1e3 * summary['check_noise_m']:.1f}",
            f"{100 * summary['height_offset_m']:+.1f} "
            f"± {100 * summary['height_offset_sigma_m']:.1f}",
            "yes" if len(warned) > len(kinematic.metadata["warnings"]) else "no",
            f"{1e3 * velocity_error_m_s(orbit, reference):.3f}",
        )


def print_gaps(folder: Path) -> None:
    """Print a table of the errors within 30-minute gaps cut into the real day, one at a time.

    Comparing with the whole day's own orbit shows what a gap adds, free of the reference's errors.
    """
    a, jpl = real_cases(data_folder())["grace-a"]
    whole = dynamic(a).orbit
    _print_heading(
        *("Gap of 30 min", "Against JPL (cm)", "Largest (cm)", "Formal (cm)"),
        *("With JPL's 1 cm an axis (cm)", "Added by the gap (cm)", "Its formal share (cm)"),
    )
    rows = []
    for minute in range(60, 1400, 115):
        orbit = dynamic(a, obs=without_epochs(a["obs"], folder, minute, 30)).orbit
        gap = orbit["bridged"]
        error_m = errors_m(orbit, jpl)[gap]
        sigma_m = formal_m(orbit, gap)
        added_m = length(ephemeris(orbit).position_m - ephemeris(whole).position_m)[gap]
        rows.append([rms(error_m), error_m.max(), sigma_m, np.hypot(sigma_m, 0.01 * 3**0.5)])
        rows[-1] += [rms(added_m), (sigma_m**2 - formal_m(whole, gap) ** 2) ** 0.5]
        _print_row(
            f"{minute // 60:02d}:{minute % 60:02d}",
            *(f"{100 * value_m:.1f}" for value_m in rows[-1]),
        )
    _print_row("RMS", *(f"{100 * rms(column):.1f}" for column in np.transpose(rows)))


def print_flights(folder: Path) -> None:
    """Print a table of both methods' errors and detected manoeuvres in the simulated flights."""
    _print_heading(
        *("Simulated", "`refined` (cm)", "`reduced-dynamic` (cm)", "Formal (cm)"),
        *("Velocity (mm/s)", "Accelerations (m/s²)", "Marked"),
    )
    for name, description in FLIGHTS.items():
        flight = Flight.named(name)
        arguments = flight.files(folder)
        kinematic, orbit = kinorb.solve_orbit(**arguments).orbit, dynamic(arguments).orbit
        forces = orbit.metadata["forces"]
        error_m, error_m_s = flight.errors(orbit)
        marked = [
            f"{manoeuvre['start'][11:]} to {manoeuvre['end'][11:]}, "
            f"{np.linalg.norm(manoeuvre['change_m_s']):.4f} m/s"
            for manoeuvre in forces["manoeuvres"]
        ]
        _print_row(
            description,
            f"{100 * rms(length(flight.errors(kinematic)[0][kinematic['usable']])):.2f}"
            f" ({kinematic['usable'].sum() / len(orbit):.1%})",
            f"{100 * rms(length(error_m)):.2f} ({orbit['usable'].mean():.1%})",
            f"{100 * formal_m(orbit, orbit['usable']):.2f}",
            f"{1e3 * rms(length(error_m_s[~orbit['manoeuvre']])):.3f}",
            ", ".join(f"{size:.0e}" for size in forces["varying_m_s2"]),
            "; ".join(marked) or "none",
        )


def main() -> None:
    warnings.simplefilter("ignore", kinorb.KinorbWarning)
    with tempfile.TemporaryDirectory() as name:
        for print_table in (print_real_days, print_gaps, print_flights):
            print_table(Path(name))


if __name__ == "__main__":
    main()
