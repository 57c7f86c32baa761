"""The inputs and params of each rule, as functions of its wildcards.

Snakemake tracks only plain values, so a rule's params are one sorted JSON string. It holds just
the settings that the rule uses and a hash of its code: a change reruns the rules that it touches.
"""

import hashlib
import json
from dataclasses import asdict
from functools import cached_property
from pathlib import Path
from typing import Any

from kinorb.campaign.code_hash import code_hash
from kinorb.campaign.job import PROVISIONAL_MAP
from kinorb.campaign.layout import Layout, day_span

Wildcards = Any  # Snakemake's, with an attribute for each
Inputs = dict[str, list[str]]
# `formats.kinds` loads readers by name, so those of each role are listed here.
_READERS = {
    "observations": ("rinex_obs",),
    "orbits": ("sp3",),
    "reference": ("sp3",),
    "clocks": ("rinex_clock",),
    "attitude": (),
}
# What of a satellite's data each stage uses.
_NAMING = ("name", "period_s", "aliases", "sp3_id", "level1b_letter")
_SOLVING = (*_NAMING, "antenna_l1_m", "antenna_l2_m", "paper_antenna_m", "pitch_deg", "backwards")


def _params(*code: str, **values: Any) -> str:
    return json.dumps({"code": code_hash(*code) if code else "", **values}, sort_keys=True)


class Plan(Layout):
    def _satellite(self, name: str, keys: tuple[str, ...] | None = None) -> dict[str, Any]:
        return {k: v for k, v in vars(self.satellites[name]).items() if keys is None or k in keys}

    @cached_property
    def _settings(self) -> dict[str, dict[str, Any]]:
        return {name: asdict(method) for name, method in self.methods.items()}

    def simulate_params(self, _: Wildcards) -> str:
        keys = {
            "campaign",
            "satellites",
            "start",
            "end",
            "arc_hours",
            "series",
            "slr",
            "sources",
            "satellite_data",
        }
        config = self.config.model_dump(include=keys, exclude_unset=True)
        return _params("simulate.archive", config=config)

    @property
    def network_argument(self) -> str:
        """Not among the params: a longer time-out is no reason to fetch a file again."""
        return json.dumps({"network": self.network()})

    def _local_file(self, w: Wildcards) -> list[str]:
        candidates = self.download(f"{self.resources}/{w.file}").candidates
        return [one.address for one in candidates if Path(one.address).is_file()][:1]

    def download_inputs(self, w: Wildcards) -> list[str]:
        """A file in a local folder is an input, so that a change to it is seen."""
        if self.config.simulate:
            return [f"{self.simulated_archive}/README"]
        return [path for path in self._local_file(w) if "{" not in path]

    def download_params(self, w: Wildcards) -> str:
        """Snakemake takes braces in an input for a wildcard, so such a file is watched here."""
        watched = [Path(path).stat().st_mtime_ns for path in self._local_file(w) if "{" in path]
        return _params(**self.download(f"{self.resources}/{w.file}").params(), watched=watched)

    def parse_inputs(self, w: Wildcards) -> list[str]:
        return self.download_path(w.role, day_span(w.day)[0], w.owner * (w.owner != self.series))

    def parse_params(self, w: Wildcards) -> str:
        code = ["campaign.stages.parse", *(f"formats.{name}" for name in _READERS[w.role])]
        owner = {"satellite": self._satellite(w.owner, _NAMING)} if w.owner != self.series else {}
        return _params(*code, role=w.role, span_ns=day_span(w.day), **owner)

    def preprocess_inputs(self, w: Wildcards) -> list[str]:
        return self.daily("observations", w.satellite, w.arc)

    def preprocess_params(self, w: Wildcards) -> str:
        return _params(
            "campaign.stages.preprocess",
            screening=self._settings[w.method]["screening"],
            satellite=self._satellite(w.satellite, ("name", "period_s")),
            span_ns=self.arcs[w.arc],
        )

    def _solver_params(self, w: Wildcards, **more: Any) -> str:
        settings = self._settings[w.method]
        return _params(
            "campaign.stages.solve",
            method=w.method,
            screening=settings["screening"],
            solver=settings["solver"],
            satellite=self._satellite(w.satellite, _SOLVING),
            **more,
        )

    def map_inputs(self, w: Wildcards) -> list[str]:
        parts = [self.solver_inputs(w.method, w.satellite, arc) for arc in self.map_arcs]
        return sorted({path for part in parts for paths in part.values() for path in paths})

    def map_is_provisional(self, w: Wildcards) -> bool:
        path = Path(*self.antenna_map(w.method, w.satellite))
        return path.is_file() and PROVISIONAL_MAP.encode() in path.read_bytes()

    def map_params(self, w: Wildcards) -> str:
        """The map outlives a changed day, but not a change of the archives that it came from."""
        archives = [
            repr(self.sources[role]) for role in ("level1b", "observations", "orbits", "clocks")
        ]
        origin = json.dumps([archives, self.hosts, self.config.data_dir], sort_keys=True)
        return self._solver_params(
            w,
            parts=[self.solver_inputs(w.method, w.satellite, arc) for arc in self.map_arcs],
            spans_ns=[self.arcs[arc] for arc in self.map_arcs],
            archives=hashlib.sha256(origin.encode()).hexdigest()[:16],
        )

    def solve_inputs(self, w: Wildcards) -> Inputs:
        antenna_map = self.antenna_map(w.method, w.satellite)
        return self.solver_inputs(w.method, w.satellite, w.arc) | {"antenna_map": antenna_map}

    def solve_params(self, w: Wildcards) -> str:
        return self._solver_params(w, span_ns=self.arcs[w.arc])

    def reference_inputs(self, w: Wildcards) -> list[str]:
        return self.daily("reference", w.satellite, w.arc)

    def compare_params(self, w: Wildcards) -> str:
        return _params("campaign.stages.compare", span_ns=self.arcs[w.arc])

    def ranges_inputs(self, w: Wildcards) -> Inputs:
        return self.laser_inputs(w.satellite, w.month)

    def _laser_params(self, satellite: str, span_ns: tuple[int, int], *settings: str) -> str:
        laser = self.config.laser()
        return _params(
            *("campaign.stages.slr", "formats.crd", "formats.cstg", "formats.blq"),
            laser={name: getattr(laser, name) for name in settings},
            satellite=self._satellite(satellite),
            span_ns=span_ns,
        )

    def ranges_params(self, w: Wildcards) -> str:
        return self._laser_params(w.satellite, self.months[w.month], "max_station_sigma_m")

    def slr_inputs(self, w: Wildcards) -> Inputs:
        return {
            "ranges": [f"{self.work}/ranges/{w.satellite}/{w.arc[:7]}.npz"],
            "attitude": self.daily("attitude", w.satellite, w.arc),
        }

    def slr_params(self, w: Wildcards) -> str:
        return self._laser_params(w.satellite, self.arcs[w.arc], "min_elevation_deg")

    def daily_sp3_params(self, _: Wildcards) -> str:
        return _params("campaign.stages.daily_sp3", days=self.days)

    def summary_inputs(self, _: Wildcards) -> Inputs:
        pairs = [(method, satellite) for method in self.methods for satellite in self.satellites]
        ranged = [satellite for satellite in self.satellites if self.has_slr(satellite)]
        return {
            "differences": [
                f"{self.results}/{'/'.join(one)}/differences.parquet" for one in self.solutions()
            ],
            "orbits": [f"{self.results}/{'/'.join(one)}/orbit.parquet" for one in self.solutions()],
            "slr": [
                f"{self.work}/slr/{'/'.join(one)}.npz"
                for one in self.solutions()
                if one[1] in ranged
            ],
            "ranges": [
                f"{self.work}/ranges/{s}/{month}.npz" for s in ranged for month in self.months
            ],
            "maps": [path for pair in pairs for path in self.antenna_map(*pair)],
        }

    def summary_params(self, _: Wildcards) -> str:
        """The job finds its files from the configuration; their list is too long for a command."""
        config = self.config.model_dump(exclude={"download", "hosts"}, exclude_unset=True)
        return _params("campaign.summarize", config=config, laser=asdict(self.config.laser()))

    def report_params(self, _: Wildcards) -> str:
        data = (f"report/{name}" for name in ("page.html.j2", "published.toml", "coastlines.txt"))
        return _params("report.page", *data)
