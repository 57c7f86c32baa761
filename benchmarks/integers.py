"""The cases that show what ambiguity resolution and bias products do."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

import kinorb
from kinorb.formats.level1b_write import write_level1b
from kinorb.formats.parquet import Table
from kinorb.formats.records import SIMULATED
from kinorb.geodesy.arrays import Flags, Scalars, group_mean, into_frame, length, rms
from kinorb.geodesy.constellations import Constellation
from kinorb.geodesy.frames import earth_axes, quaternion_axes, sun_m
from kinorb.geodesy.motion import corotation_m_s
from kinorb.geodesy.time import DAY_NS, HOUR_NS, iso, parse_time
from kinorb.models.biases import SignalBiases
from kinorb.models.gps_attitude import yaw_from_nominal_rad
from kinorb.models.gps_yaw import nominal_yaw_axes, off_nominal_yaw, yaw_behaviour
from kinorb.models.satellites import satellite_named
from kinorb.pipeline import roles
from kinorb.pipeline.biases import remove_code_biases
from kinorb.pipeline.kband import kband_residuals
from kinorb.pipeline.loading import load
from kinorb.preprocess.tracks import keep_systems, screen
from kinorb.settings import METHODS
from kinorb.simulate import products, receiver, truth, twins

STATION_M = np.array([3582104.7734, 532590.1789, 5232755.1518])  # in the header of its file
FLOAT = {"fix_ambiguities": False, "tie_tracks": False}


@dataclass(frozen=True)
class Errors:
    """An orbit's true and formal 3D errors over its usable epochs, and its ambiguity counts."""

    rms_m: float
    formal_m: float
    kept: float  # the share of epochs that are usable
    fixed: int
    ambiguities: int

    @classmethod
    def from_orbit(cls, orbit: Table, true_m: Scalars) -> "Errors":
        """Compare an orbit with the true positions, and return its errors."""
        error_m = np.column_stack([orbit[f"{axis}_m"] for axis in "xyz"]) - true_m
        summary = orbit.metadata["summary"]
        kept = summary["epochs_usable"] / summary["epochs_expected"]
        rms_m = rms(length(error_m[orbit["usable"]]))
        return cls(
            rms_m,
            summary["formal_3d_m"],
            kept,
            summary["ambiguities_fixed"],
            summary["ambiguities"],
        )


class Station:
    """The ground station ESBC on 2020-06-25, to be solved as a satellite with GRG's products."""

    def __init__(self, data: Path, folder: Path) -> None:
        """Find the station's files under `data`, and write its satellite data into `folder`."""
        self.files = files = data / "ground-2020-06-25"
        self.clocks = next(files.glob("*CLK*"))
        self.satellite = folder / "station.yaml"
        self.satellite.write_text("esbc:\n  period_s: 5600\n  antenna_l1_m: [0, 0, 0]\n")

    def orbit(
        self,
        hour: int,
        *,
        hours: int = 1,
        fix: bool = True,
        clocks: Path | None = None,
        biases: Path | None = None,
    ) -> Table:
        """Solve `hours` hours from the given hour of the day, and return the orbit table.

        Without `fix`, the ambiguities stay float and no tracks are tied.
        """
        start_ns = parse_time("2020-06-25") + hour * HOUR_NS
        return kinorb.solve_orbit(
            satellite="esbc",
            satellite_data=self.satellite,
            obs=self.files / "ESBC-at-rest.rnx.gz",
            orbits=sorted(self.files.glob("*SP3*")),
            clocks=clocks or self.clocks,
            antex=self.files / "igs14_gps_subset.atx.gz",
            biases=biases,
            start=iso(start_ns),
            end=iso(start_ns + hours * HOUR_NS),
            settings={"min_height_m": 0} | ({} if fix else FLOAT),
        ).orbit

    def hourly(self, *, fix: bool) -> list[Errors]:
        """Solve each of the day's first twelve hours alone, and return the errors of each."""
        return [Errors.from_orbit(self.orbit(hour, fix=fix), STATION_M) for hour in range(12)]


def wide_lane_rms_cycles(data: Path, system: Constellation) -> tuple[float, float, int]:
    """Return how far the station CCJ2's wide lanes lie from whole cycles plus a receiver bias.

    The result is the RMS as observed, the RMS with CODE's biases applied, and the number of tracks.
    Only that constellation's tracks of at least 20 minutes count.
    """
    observations = load(roles.OBSERVATIONS, data / "biases/ccj22100.21o.gz")
    biases = load(roles.BIASES, data / "biases/COM21684.BIA.gz")
    observed = screen(
        keep_systems(observations, system.letter), 5600.0, METHODS["refined"].screening
    )
    tracks = remove_code_biases(observed, biases)
    phase = SignalBiases(biases, tracks.prn, tracks.time_ns).phases(tracks.signals)
    sound = (tracks.reason == 0) & np.isfinite(tracks.code_m)
    is_long = np.bincount(tracks.track, sound) >= 40

    def rms_about_integers(cycles: Scalars) -> float:
        """Return the RMS of the long tracks' mean values about whole cycles plus one constant."""
        turn = np.exp(2j * np.pi * group_mean(tracks.track, cycles, sound)[is_long])
        return rms(np.angle(turn / turn.sum()) / (2 * np.pi))

    corrected = tracks.wide_lane_cycles - phase.wide_lane_cycles
    return (
        rms_about_integers(observed.wide_lane_cycles),
        rms_about_integers(corrected),
        int(is_long.sum()),
    )


def yaw_differences_deg(data: Path, system: Constellation) -> tuple[Scalars, Flags]:
    """Return the yaw of a constellation's ORBEX records from CODE, minus the nominal yaw.

    Also flags the records that the yaw mask covers, under the rule of the commonest satellite type.
    """
    given = load(roles.GPS_ATTITUDE, data / "biases/COM21684.OBX.gz")
    given = given.take(given.satellite.astype("U1") == system.letter)
    orbits = load(roles.ORBITS, data / "biases/COM21684.EPH.gz")
    first, second = (
        np.char.add(rows.satellite, rows.time_ns.astype(str)) for rows in (given, orbits)
    )
    _, records, states = np.intersect1d(first, second, return_indices=True)
    time_ns, position_m = given.time_ns[records], orbits.position_m[states]
    sun = into_frame(earth_axes(time_ns), sun_m(time_ns))
    axes = quaternion_axes(given.quaternion[records])
    yaw_deg = np.degrees(yaw_from_nominal_rad(axes, nominal_yaw_axes(position_m, sun)))

    by_satellite_m = position_m.reshape(len(set(given.satellite)), -1, 3)
    velocity_m_s = np.reshape(np.gradient(by_satellite_m, 900.0, axis=1, edge_order=2), (-1, 3))
    velocity_m_s += corotation_m_s(position_m)
    rule = yaw_behaviour({"G": "BLOCK IIF", "R": "GLONASS-M", "E": "GALILEO-2"}[system.letter])
    return yaw_deg, off_nominal_yaw(position_m, velocity_m_s, sun, rule)


class SimulatedTwins:
    """The files of both simulated twins and of a series with biases, from the start of a day."""

    def __init__(self, folder: Path, hours: int = 24, *, half_cycles: bool = False) -> None:
        """Simulate `hours` hours, and write the files into `folder`."""
        self.folder = folder
        day_ns = parse_time("2008-02-01")
        span_ns = day_ns, day_ns + min(hours * HOUR_NS, DAY_NS - HOUR_NS // 4)
        self.orbits = {
            name: truth.twin_orbit(satellite_named(name), day_ns) for name in ("grace-a", "grace-b")
        }
        for role in ("orbits", "clocks", "antex", "biases", "gps_attitude"):
            content = products.product_file(role, day_ns, products.Series(biases=True))
            (folder / role).write_bytes(content)
        records = {("KBR1B", ""): twins.kbr1b(list(self.orbits.values()), span_ns)}
        for name, orbit in self.orbits.items():
            twin = satellite_named(name)
            records["GPS1B", name] = receiver.gps1b(twin, orbit, span_ns, half_cycles=half_cycles)
            records["SCA1B", name] = receiver.sca1b(twin, orbit, span_ns)
        for (kind, name), rows in records.items():
            content = write_level1b(kind, rows, name=kind, agency=SIMULATED)
            (folder / f"{kind}{name}").write_bytes(content)

    def solve(self, settings: dict[str, bool]) -> tuple[Errors, Table]:
        """Solve both twins, and return the first twin's errors and the K-band residuals."""
        first, second = (self._solve_twin(name, settings) for name in self.orbits)
        true_m, _ = self.orbits["grace-a"].state(first["time_gps"].view(np.int64))
        return Errors.from_orbit(first, true_m), kband_residuals(
            first, second, ranges=self.folder / "KBR1B"
        )

    def _solve_twin(self, name: str, settings: dict[str, bool]) -> Table:
        """Solve the named twin from the simulated files, and return its orbit table."""
        return kinorb.solve_orbit(
            satellite=name,
            obs=self.folder / f"GPS1B{name}",
            attitude=self.folder / f"SCA1B{name}",
            orbits=self.folder / "orbits",
            clocks=self.folder / "clocks",
            antex=self.folder / "antex",
            biases=self.folder / "biases",
            gps_attitude=self.folder / "gps_attitude",
            settings=settings,
        ).orbit
