"""A month's inputs from random numbers: quick, and with whatever fault a test puts in."""

from dataclasses import asdict, dataclass, field

import numpy as np
import pandas as pd

from kinorb.campaign.summarize import MonthInputs, summarize_month
from kinorb.formats.parquet import Table, write_parquet
from kinorb.geodesy.time import SECOND_NS, parse_time
from kinorb.pipeline.files import publish
from kinorb.report.tables import table_files
from kinorb.settings import KBand, Laser
from kinorb.validate.laser import LaserResiduals

TWINS, METHODS, EPOCHS = ("grace-a", "grace-b"), ("paper", "refined"), 40
ARC = pd.Timedelta("12h")


@dataclass
class Month:
    """Changes are by method, or by method, satellite and the number of an arc."""

    start: str = "2008-02-01"
    arcs: int = 2
    methods: tuple = METHODS
    orbit: dict = field(default_factory=dict)  # changes to the orbit's metadata
    summary: dict = field(default_factory=dict)  # to its summary
    compared: dict = field(default_factory=dict)  # to the summary of the differences
    offsets_m: dict = field(default_factory=lambda: dict.fromkeys((*METHODS, "reference"), 0))
    laser_noise_m: dict = field(default_factory=dict)
    passes: int = 24
    kband_m: dict = field(
        default_factory=lambda: {"paper": 0.03, "refined": 0.01, "reference": 0.004}
    )
    downloads: tuple = ()

    def inputs(self, folder):
        starts = pd.date_range(self.start, periods=self.arcs, freq=ARC)
        arcs = {
            (method, satellite): [
                self._arc(folder, (method, satellite, n), start) for n, start in enumerate(starts)
            ]
            for method in self.methods
            for satellite in TWINS
        }
        return MonthInputs(
            campaign="trial",
            month=self.start[:7],
            start=starts[0].isoformat(),
            end=(starts[-1] + ARC).isoformat(),
            arcs=arcs,
            maps={},
            laser={(m, s): self._laser(m) for m in self.offsets_m for s in TWINS},
            laser_rules=Laser(),
            laser_notes=[] if self.offsets_m else ["the configuration has no laser ranging"],
            kband={(m, TWINS): _kband(starts, rms_m) for m, rms_m in self.kband_m.items()},
            downloads=self.downloads,
        )

    def tables(self, folder):
        return summarize_month(self.inputs(folder))

    def written(self, campaign):
        folder = campaign / "months" / self.start[:7]
        publish(table_files(self.tables(campaign), folder))
        return folder

    def _arc(self, campaign, key, start):
        def changes(these):
            return these.get(key[0], {}) | these.get(key, {})

        about = {
            **{"method": key[0], "satellite": key[1], "frame": "IGS05", "series": "igs-final"},
            **{"start": start.isoformat(), "end": (start + ARC).isoformat(), "simulated": True},
            **{"status": "ok", "reason": "", "warnings": [], "settings": {"interval_s": 30.0}},
            **{"attitude_misfit_deg": 1.0, "attitude_fault": ""},
            "inputs": [{"file": f"{start:%Y-%m-%d}.sp3", "sha256": f"{start:%Y%m%d}"}],
            **changes(self.orbit),
        }
        rows = EPOCHS * (about["status"] == "ok")
        about["summary"] = _solution_summary(rows) | changes(self.summary)
        compared = {"epochs_compared": rows, "rms_3d_m": 0.03, "max_3d_m": 0.1}
        for name in ("radial", "along", "cross"):
            compared |= {f"rms_{name}_m": 0.017, f"mean_{name}_m": 0.002}
        compared = compared | changes(self.compared) if rows else {"epochs_compared": 0}
        random = np.random.default_rng([start.day_of_year, start.hour, len(key[0])])
        time = (start.to_datetime64() + np.arange(rows) * np.timedelta64(1080, "s")).astype(
            "M8[ns]"
        )
        residuals = {
            **{"time_gps": time, "lc_m": random.normal(0, 0.004, rows)},
            "prn": np.full(rows, 5),
            "azimuth_deg": random.uniform(0, 20, rows),
            "elevation_deg": random.uniform(20, 40, rows),
            "used": np.ones(rows, bool),
        }
        differences = {
            "time_gps": time,
            **{f"{n}_m": random.normal(0, 0.017, rows) for n in ("radial", "along", "cross")},
            **{f"{n}_deg": random.uniform(0, 30, rows) for n in ("latitude", "longitude")},
            "usable": np.ones(rows, bool),
        }
        tables = {
            "orbit": Table(
                {"time_gps": time, **{f"{a}_m": np.full(rows, 4e6) for a in "xyz"}}, about
            ),
            "residuals": Table(residuals, about),
            "differences": Table(
                differences, {"inputs": [], "simulated": True, "summary": compared}
            ),
        }
        folder = campaign / key[0] / key[1] / f"{start:%Y-%m-%dT%H}"
        publish({folder / f"{name}.parquet": write_parquet(t) for name, t in tables.items()})
        return folder

    def _laser(self, method):
        """Passes of ten points on straight tracks, on either side of six stations."""
        random = np.random.default_rng([len(method), int(self.start.replace("-", ""))])
        number, step = np.divmod(np.arange(10 * self.passes), 10)
        aside = random.uniform(-2, 2, self.passes)[number]
        sight = np.column_stack([np.ones(len(step)), (step - 4.5) / 2, aside])
        sight /= np.linalg.norm(sight, axis=1, keepdims=True)
        noise_m = random.normal(0, self.laser_noise_m.get(method, 0.01), len(step))
        since_s = number * (self.arcs * 43200 // self.passes) + 10 * step
        return LaserResiduals(
            time_ns=parse_time(self.start) + since_s * SECOND_NS,
            station=(7090 + number % 6).astype(str),
            wavelength_m=np.full(len(step), 532e-9),
            residual_m=noise_m - sight @ (np.ones(3) * self.offsets_m[method]),
            elevation_deg=np.degrees(np.arcsin(sight[:, 0])),
            azimuth_deg=np.zeros(len(step)),
            sight=sight,
            station_frame=np.full(len(step), "SLRF2020"),
            orbit_frame=np.full(len(step), "IGS05"),
            loading_applied=np.ones(len(step), bool),
            reason=np.full(len(step), ""),
        )


def _solution_summary(rows):
    counts = ("epochs_solved", "epochs_usable", "epochs_attitude_measured", "phases", "phases_used")
    return {
        **dict.fromkeys((*counts, "observations_kept"), rows),
        **{"epochs_expected": EPOCHS, "observations": rows + rows // 10, "epochs_left_out": {}},
        **{"ambiguities": rows // 2, "ambiguities_fixed": 0, "ties": 0},
        **{"lc_rms_m": 0.004 if rows else None, "formal_3d_m": 0.02 if rows else None},
        "dropped_in_preprocessing": {"weak signal": rows // 10} if rows else {},
        "dropped_in_solution": {},
    }


def _kband(starts, rms_m):
    """The n-th arc has n times the RMS, over a n-th of its epochs."""
    arcs, parts = {}, []
    for n, start in enumerate(starts, 1):
        n = min(n, 2)
        used = EPOCHS // n
        summary = {"epochs": EPOCHS, "used": used, "used_before": used}
        summary |= {"rms_m": n * rms_m, "rms_before_m": n * rms_m}
        arcs[start.isoformat()] = {"reason": "", "notes": [], "summary": summary}
        columns = {"time_gps": pd.date_range(start, periods=used, freq="30s", unit="ns")}
        columns |= {"residual_m": n * rms_m, "segment": 0, "used": True, "reason": ""}
        parts.append(pd.DataFrame(columns | {"start_gps": start.as_unit("ns")}))
    columns = {name: column.to_numpy() for name, column in pd.concat(parts).items()}
    about = {"arcs": arcs, "inputs": [], "simulated": True, "settings": asdict(KBand())}
    return Table(columns | {"reason": columns["reason"].astype(str)}, about)
