"""A campaign's arcs and files: which file each job reads, and where its results go."""

from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import numpy as np

from kinorb.archives import sources
from kinorb.archives.sources import Candidate, Download, antenna_model
from kinorb.campaign.config import Config
from kinorb.errors import KinorbError
from kinorb.geodesy.time import DAY_NS, HOUR_NS, MINUTE_NS, gps_week, iso, parse_time

Span = tuple[int, int]
OF_SATELLITE = ("observations", "attitude", "reference")
OF_NETWORK = ("stations", "eccentricities", "post_seismic", "ocean_loading", "data_handling")
_SUFFIXES = {"level1b": ".tar", "orbits": ".sp3", "clocks": ".clk", "antex": ".atx"}
# How far before and after an arc each role is read. Observations depend on the satellite.
_REACH_NS = {
    "orbits": (2 * HOUR_NS, 2 * HOUR_NS),
    "clocks": (0, 1),
    "attitude": (0, 0),
    "reference": (0, 5 * MINUTE_NS),
}


def day_span(day: str) -> Span:
    return parse_time(day), parse_time(day) + DAY_NS


def month_span(month: str) -> Span:
    return parse_time(f"{month}-01"), parse_time(f"{np.datetime64(month) + 1}-01")


def days_of(start_ns: int, end_ns: int) -> list[str]:
    return [iso(day * DAY_NS)[:10] for day in range(start_ns // DAY_NS, (end_ns - 1) // DAY_NS + 1)]


def months_of(start_ns: int, end_ns: int) -> list[str]:
    return list(dict.fromkeys(day[:7] for day in days_of(start_ns, end_ns)))


class Layout:
    def __init__(self, config: Config) -> None:
        self.config = config
        self.results = f"results/{config.campaign}"
        # Simulated files never take the place of real downloads.
        self.resources = f"resources/{config.campaign}" + "/simulated" * config.simulate
        self.work, self.logs = f"{self.results}/work", f"{self.results}/logs"
        self.simulated_archive = f"{self.resources}-archive"
        self.series = config.series.lower()
        self.satellites = {one.name: one for one in map(config.satellite, config.satellites)}
        self.methods = {one.name: one for one in map(config.method, config.methods)}
        self.sources = config.source_table()
        self._given_maps = {config.satellite(s).name: f for s, f in config.antenna_maps.items()}
        moved = {host: base for host, base in config.hosts.items() if base}
        self.hosts = {"*": self.simulated_archive} if config.simulate else moved
        start_ns, end_ns = config.span_ns
        step_ns = config.arc_hours * HOUR_NS
        self.arcs: dict[str, Span] = {
            iso(at_ns)[:13]: (at_ns, min(at_ns + step_ns, end_ns))
            for at_ns in range(start_ns, end_ns, step_ns)
        }
        self.days = days_of(start_ns, end_ns)
        self._wanted: dict[str, tuple[str, int, str]] = {}  # role, time and satellite, by path

    def has(self, role: str) -> bool:
        return bool(self.sources[role].mirrors)

    def has_slr(self, satellite: str) -> bool:
        body = self.satellites[satellite]
        needed = ("normal_points", "stations", "eccentricities")
        return self.config.slr and body.reflector_m is not None and all(map(self.has, needed))

    def download_path(self, role: str, time_ns: int, satellite: str = "") -> list[str]:
        """The file that holds a role at a time; none if the role has no source."""
        if role in OF_SATELLITE and not self.has(role):
            # RINEX observations do not bring a Level-1B download with them.
            from_tarball = not self.has("observations") and self.has("level1b")
            return self.download_path("level1b", time_ns) if from_tarball else []
        if not self.has(role):
            return []
        if role == "antex":
            name = f"{self.series}/{antenna_model(time_ns)}"
        elif role in OF_NETWORK:
            name, time_ns = f"stations/{role}", self.config.span_ns[0]
        else:
            folder = (
                self.series if role in ("orbits", "clocks") else f"{role}/{satellite}".rstrip("/")
            )
            name = f"{folder}/{iso(time_ns)[: 7 if role == 'normal_points' else 10]}"
        path = f"{self.resources}/{name}{_SUFFIXES.get(role, '')}"
        self._wanted.setdefault(path, (role, time_ns, satellite))
        return [path]

    def days_read(self, role: str, satellite: str, arc: str) -> list[str]:
        start_ns, end_ns = self.arcs[arc]
        before_ns, after_ns = _REACH_NS.get(
            role, (self.satellites[satellite].longest_track_ns,) * 2
        )
        days = days_of(start_ns - before_ns, end_ns + after_ns)
        if role in OF_SATELLITE:
            return days
        # A new antenna model comes with a new frame, and an arc never mixes the two.
        return [day for day in days if antenna_model(parse_time(day)) == antenna_model(start_ns)]

    def daily(self, role: str, satellite: str, arc: str) -> list[str]:
        """The parsed days of a role that an arc reads."""
        owner = satellite if role in OF_SATELLITE else self.series
        return [
            f"{self.work}/daily/{owner}/{role}/{day}.npz"
            for day in self.days_read(role, satellite, arc)
            if self.download_path(role, parse_time(day), satellite if role in OF_SATELLITE else "")
        ]

    def solver_inputs(self, method: str, satellite: str, arc: str) -> dict[str, list[str]]:
        return {
            "tracks": [f"{self.work}/tracks/{method}/{satellite}/{arc}.npz"],
            **{role: self.daily(role, satellite, arc) for role in ("orbits", "clocks", "attitude")},
            "antex": self.download_path("antex", self.arcs[arc][0]),
        }

    def antenna_map(self, method: str, satellite: str) -> list[str]:
        if not self.methods[method].solver.antenna_map:
            return []
        own = f"{self.results}/{method}/{satellite}/antenna_map.atx"
        return [self._given_maps.get(satellite, own)]

    @cached_property
    def map_arcs(self) -> list[str]:
        arcs = list(self.arcs)
        count = min(self.config.antenna_map_arcs, len(arcs))
        return [arcs[(2 * i + 1) * len(arcs) // (2 * count)] for i in range(count)]

    def laser_inputs(self, satellite: str, month: str) -> dict[str, list[str]]:
        """A pass is filed under its start, so the month before is read as well."""
        start_ns, end_ns = self.months[month]
        months = months_of(start_ns - DAY_NS, end_ns)
        points = [
            self.download_path("normal_points", month_span(m)[0], satellite)[0] for m in months
        ]
        return {"normal_points": points} | {
            role: self.download_path(role, 0) for role in OF_NETWORK
        }

    @cached_property
    def months(self) -> dict[str, Span]:
        """Each month's span, made of the arcs that start in it."""
        spans: dict[str, Span] = {}
        for arc, (start_ns, end_ns) in self.arcs.items():
            spans[arc[:7]] = spans.get(arc[:7], (start_ns,))[0], end_ns
        return spans

    def solutions(self) -> Iterator[tuple[str, str, str]]:
        """Method, satellite and arc."""
        return ((m, s, arc) for m in self.methods for s in self.satellites for arc in self.arcs)

    @cached_property
    def download_paths(self) -> list[str]:
        for satellite in self.satellites:
            for arc, (start_ns, _) in self.arcs.items():
                self.download_path("antex", start_ns)
                for role in ("orbits", "clocks", *OF_SATELLITE):
                    self.daily(role, satellite, arc)
            for month in self.months if self.has_slr(satellite) else []:
                self.laser_inputs(satellite, month)
        return sorted(self._wanted)

    def subject(self, path: str) -> tuple[str, int, str]:
        """The role, the time and the satellite of a download."""
        if path not in self._wanted and path not in self.download_paths:
            raise KinorbError(f"{path} is not a file of this campaign")
        return self._wanted[path]

    def download(self, path: str, *, rehost: bool = True) -> Download:
        role, time_ns, satellite = self.subject(path)
        source = self.sources[role]
        values = sources.placeholders(time_ns, satellite, self.config.data_dir)
        is_long = source.long_names and gps_week(time_ns)[0] >= sources.LONG_NAMES_WEEK
        candidates = []
        for mirror in source.mirrors:
            for name in source.long_names if is_long else mirror.names or source.names:
                address = sources.filled(f"{mirror.url.rstrip('/')}/{name}", values)
                found = sources.rehosted(address, self.hosts if rehost else {})
                host = urlsplit(address).hostname if "://" in address else ""
                candidates.append(Candidate(found, mirror.login, mirror.checksums, host or ""))
        return Download(role, Path(path), tuple(candidates))

    def downloads(self) -> list[Download]:
        return [self.download(path) for path in self.download_paths]

    def sample_downloads(self) -> list[Download]:
        """One file of each product, from the middle of the campaign."""
        middle_ns = (sum(self.config.span_ns) - 1) // 2
        nearest_first = sorted(
            self.download_paths, key=lambda path: (middle_ns - self._wanted[path][1]) % 2**62
        )
        samples = {self._wanted[path][0]: path for path in reversed(nearest_first)}
        return [self.download(samples[role]) for role in self.sources if role in samples]

    def network(self) -> dict[str, Any]:
        """The arguments of `transfer.Network`."""
        limits = self.config.download.model_dump(exclude={"connections"})
        return {
            "login_url": sources.rehosted(sources.LOGIN_URL, self.hosts),
            "passed_over": [host for host, base in self.config.hosts.items() if not base],
            **limits,
        }
