"""A campaign's months, arcs and folders, and the downloads that each of them reads."""

from collections.abc import Iterator
from functools import cache, cached_property
from pathlib import Path

import numpy as np

from kinorb.archives.network import Network
from kinorb.archives.sources import STATION_ROLES, Download, distinct
from kinorb.campaign.config import Config
from kinorb.geodesy.time import DAY_NS, HOUR_NS, MINUTE_NS, iso, parse_time
from kinorb.report.names import CONTROL
from kinorb.settings import REDUCED_DYNAMIC

Span = tuple[int, int]
OF_SATELLITE = ("observations", "attitude", "reference")
OF_SERIES = ("orbits", "clocks", "biases", "gps_attitude")
# How far before and after an arc a role is read. Observations depend on the satellite.
_REACH_NS = {"orbits": (2 * HOUR_NS,) * 2, "clocks": (0, 1), "reference": (0, 5 * MINUTE_NS)}


def day_span(day: str) -> Span:
    """Return the start and the end of an ISO day, in nanoseconds of GPS time."""
    return parse_time(day), parse_time(day) + DAY_NS


def month_span(month: str) -> Span:
    """Return the start and the end of a month such as 2008-02, in nanoseconds of GPS time."""
    return parse_time(f"{month}-01"), parse_time(f"{np.datetime64(month) + 1}-01")


def days_of(start_ns: int, end_ns: int) -> list[str]:
    """Return the ISO dates of the days that a span touches. Its end is exclusive."""
    return [iso(day * DAY_NS)[:10] for day in range(start_ns // DAY_NS, (end_ns - 1) // DAY_NS + 1)]


class Layout:
    """What follows from a configuration: the arcs and months, the folders, and the downloads.

    An arc is named by its start, such as 2008-02-01T12. `results` is for a Snakemake module with a
    prefix, which moves resources/ along with it.
    """

    def __init__(self, config: Config, results: Path | None = None) -> None:
        self.config, self.series = config, config.series.lower()
        self.results = results or Path("results", config.campaign)
        resources = self.results.parent.with_name("resources")
        self.resources = resources / config.campaign
        if config.simulate:  # simulated files never take the place of real downloads
            self.resources /= "simulated"
        self.simulated_archive = Path(f"{self.resources}-archive")
        self.hosts = {"*": str(self.simulated_archive)} if config.simulate else config.hosts
        self.catalogue = config.catalogue(self.hosts)
        self.satellites = {one.name: one for one in map(config.satellite, config.satellites)}
        self.methods = {one.name: one for one in map(config.method, config.methods)}
        if REDUCED_DYNAMIC in self.methods and "refined" not in self.methods:  # which it fits
            self.methods = {"refined": config.method("refined")} | self.methods
        self.kinematic_methods = [name for name in self.methods if name != REDUCED_DYNAMIC]
        self.given_maps = {
            config.satellite(name).name: Path(file) for name, file in config.antenna_maps.items()
        }
        start_ns, end_ns = self.span_ns = config.span_ns
        step_ns = config.arc_hours * HOUR_NS
        self.arcs: dict[str, Span] = {
            iso(at_ns)[:13]: (at_ns, min(at_ns + step_ns, end_ns))
            for at_ns in range(start_ns, end_ns, step_ns)
        }
        self.months: dict[str, list[str]] = {}  # the arcs that start in each
        for arc in self.arcs:
            self.months.setdefault(arc[:7], []).append(arc)
        self.downloads_of, self.download = cache(self._downloads_of), cache(self._download)
        self.downloads_read = cache(self._downloads_read)

    def span_of(self, month: str) -> Span:
        """Return the span of the arcs that start in a month."""
        arcs = self.months[month]
        return self.arcs[arcs[0]][0], self.arcs[arcs[-1]][1]

    def map_arcs(self, month: str) -> list[str]:
        """Return the arcs from which a month's antenna maps are estimated: its first ones."""
        return self.months[month][: self.config.antenna_map_arcs]

    def arcs_of_day(self, day: str) -> list[str]:
        """Return the arcs that have a part of a day."""
        (start_ns, end_ns), step_ns = self.span_ns, self.config.arc_hours * HOUR_NS
        first_ns, last_ns = max(day_span(day)[0], start_ns), min(day_span(day)[1], end_ns)
        first_ns -= (first_ns - start_ns) % step_ns
        return [iso(at_ns)[:13] for at_ns in range(first_ns, last_ns, step_ns)]

    @cached_property
    def shared_days(self) -> list[str]:
        """The days with arcs of two months, where an arc runs over a month's end."""
        return [arcs[0][:10] for arcs in list(self.months.values())[1:] if arcs[0][11:] != "00"]

    def days_written(self, month: str) -> list[str]:
        """Return the days whose daily files are made from this month's arcs alone."""
        return [day for day in days_of(*self.span_of(month)) if day not in self.shared_days]

    def solutions(self) -> Iterator[tuple[str, str]]:
        """Return each pair of a method and a satellite."""
        return ((method, satellite) for method in self.methods for satellite in self.satellites)

    def given_map(self, method: str, satellite: str) -> Path | None:
        """Return the user's own antenna map for a satellite, if the method uses a map."""
        return self.given_maps.get(satellite) if self._uses_map(method) else None

    def makes_map(self, method: str, satellite: str) -> bool:
        """Return whether the campaign estimates the antenna map of this method and satellite."""
        return self._uses_map(method) and satellite not in self.given_maps

    def _uses_map(self, method: str) -> bool:
        """Return whether a method's solver applies an antenna map."""
        return method != REDUCED_DYNAMIC and self.methods[method].solver.antenna_map

    def has_source(self, role: str, satellite: str = "") -> bool:
        """Return whether the configuration has a source for a role, such as "reference"."""
        return self.download(role, iso(self.span_ns[0])[:10], satellite) is not None

    def has_slr(self, satellite: str) -> bool:
        """Return whether the campaign checks a satellite against laser ranges."""
        needed = ("normal_points", "stations", "eccentricities")
        has_reflector = self.satellites[satellite].reflector_m is not None
        return self.config.slr and has_reflector and all(map(self.catalogue.has, needed))

    @cached_property
    def twins(self) -> list[tuple[str, str]]:
        """The pairs of the campaign's satellites whose distance is measured."""
        return [
            (name, one.twin)
            for name, one in self.satellites.items()
            if self.config.kband and name < one.twin and one.twin in self.satellites
            if self.has_source("twin_ranges", name)
        ]

    def checked_methods(self, satellite: str) -> list[str]:
        """Return the methods whose orbits are checked against ranges, and the reference orbit."""
        has_reference = self.has_source("reference", satellite)
        return [*self.methods, CONTROL] if has_reference else list(self.methods)

    def series_roles(self, method: str) -> tuple[str, ...]:
        """Return the GPS products that a method reads. Not all use biases and GPS attitude."""
        solver = self.methods[method].solver
        used = {"biases": solver.use_code or solver.fix_ambiguities, "gps_attitude": solver.wind_up}
        return tuple(role for role in OF_SERIES if used.get(role, True))

    def _download(self, role: str, day: str, satellite: str = "") -> Download | None:
        """Return the file that holds a role on a day, or None if the role has no source."""
        if satellite and role in (*OF_SERIES, "antex"):
            return self.download(role, day, "")
        first_ns, last_ns = month_span(day[:7]) if role == "normal_points" else day_span(day)
        margin = last_ns <= self.span_ns[0] or first_ns >= self.span_ns[1]
        body = self.satellites.get(satellite)
        return self.catalogue.download(role, first_ns, body, self.resources, margin=margin)

    def days_read(self, role: str, satellite: str, arc: str) -> list[str]:
        """Return the days of a role that an arc reads, with those of its margins."""
        start_ns, end_ns = self.arcs[arc]
        before_ns, after_ns = _REACH_NS.get(role, (0, 0))
        if role == "observations":
            before_ns = after_ns = self.satellites[satellite].longest_track_ns
        days = days_of(start_ns - before_ns, end_ns + after_ns)
        if role in OF_SERIES:
            # A new antenna model comes with a new frame, and an arc never mixes the two.
            model = self.catalogue.antenna_model
            days = [day for day in days if model(parse_time(day)) == model(start_ns)]
        return [day for day in days if self.download(role, day, satellite)]

    def _downloads_read(
        self, role: str, method: str, satellite: str, arc: str
    ) -> dict[str, Download]:
        """Return, by day, the files of a role that an arc reads."""
        if role in OF_SERIES and role not in self.series_roles(method):
            return {}
        days = [arc[:10]] if role == "antex" else self.days_read(role, satellite, arc)
        return {day: one for day in days if (one := self.download(role, day, satellite))}

    def name_of(self, wanted: Download) -> str:
        """Return a download's path within the campaign's folder in resources/."""
        return str(wanted.path)[len(str(self.resources)) + 1 :]

    def checksum_file(self, wanted: Download) -> Path:
        """Return the file that stands for a download in Snakemake's graph."""
        return self.results / f"checksums/{self.name_of(wanted)}.txt"

    @property
    def series_marks(self) -> list[Path]:
        """The outputs of the rule download_series: one for any series, and one for this one."""
        return [self.results / f"downloads/{name}.checked" for name in ("series", self.series)]

    def laser_downloads(self, satellite: str, month: str) -> list[Download]:
        """Return the normal points and station files for a satellite's month.

        A pass is filed under its start, so the month before is read as well.
        """
        start_ns, end_ns = self.span_of(month)
        months = dict.fromkeys(day[:7] for day in days_of(start_ns - DAY_NS, end_ns))
        wanted = [self.download("normal_points", f"{one}-01", satellite) for one in months]
        wanted += [self.download(role, iso(self.span_ns[0])[:10]) for role in STATION_ROLES]
        return [one for one in wanted if one]

    def gravity_downloads(self) -> list[Download]:
        """Return the gravity field in a list, which is empty unless a method needs it."""
        wanted = self.download("gravity", iso(self.span_ns[0])[:10])
        return [wanted] if wanted and REDUCED_DYNAMIC in self.methods else []

    def _downloads_of(self, month: str) -> list[Download]:
        """Return every file that a month's jobs read."""
        arcs, days = self.months[month], days_of(*self.span_of(month))
        roles = [(role, "") for method in self.methods for role in self.series_roles(method)]
        roles += [(role, satellite) for satellite in self.satellites for role in OF_SATELLITE]
        roles += [("twin_ranges", first) for first, _ in self.twins]
        wanted = [self.download("antex", arc[:10]) for arc in (arcs[0], arcs[-1])]
        for role, owner in dict.fromkeys(roles):
            first, last = (self.days_read(role, owner, arc) for arc in (arcs[0], arcs[-1]))
            wanted += [self.download(role, day, owner) for day in sorted({*first, *days, *last})]
        for satellite in filter(self.has_slr, self.satellites):
            wanted += self.laser_downloads(satellite, month)
        return distinct(one for one in [*wanted, *self.gravity_downloads()] if one)

    def downloads(self) -> list[Download]:
        """Return every file that the campaign reads."""
        return distinct(one for month in self.months for one in self.downloads_of(month))

    @cached_property
    def downloads_by_name(self) -> dict[str, Download]:
        """Every download, by its path within the campaign's folder in resources/."""
        return {self.name_of(one): one for one in self.downloads()}

    def sample_downloads(self) -> list[Download]:
        """Return one file of each product, from the middle of the campaign."""
        middle_ns = (sum(self.span_ns) - 1) // 2
        wanted = self.downloads_of(list(self.months)[(len(self.months) - 1) // 2])
        wanted.sort(key=lambda one: (one.time_ns > middle_ns, abs(middle_ns - one.time_ns)))
        nearest: dict[tuple[str, Path], Download] = {}
        for one in wanted:
            nearest.setdefault((one.role, one.path.parent), one)
        return [one for _, one in sorted(nearest.items())]

    @cached_property
    def network(self) -> Network:
        """The limits of the downloads, the login's address, and the hosts to skip."""
        limits = self.config.download.model_dump(exclude={"connections"})
        return Network(self.catalogue.login_url, passed_over=self.catalogue.passed_over, **limits)
