"""The table of sources, with the user's changes: which file holds a product at a time."""

import datetime as dt
import re
from collections.abc import Iterator, Mapping, Sequence
from functools import cache, lru_cache, partial
from pathlib import Path
from typing import Annotated

import yaml
from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from kinorb.archives.sources import (
    IN_LEVEL1B,
    LOGIN_URL,
    OPTIONAL_ROLES,
    PLACEHOLDER,
    RENAMED_HOSTS,
    SERIES_ROLES,
    STATION_ROLES,
    Candidate,
    Download,
    fill_placeholders,
    host_and_path,
    move_address,
)
from kinorb.geodesy.time import DAY_NS, gps_week, parse_time, to_datetime
from kinorb.models.satellites import Satellite
from kinorb.settings import unknown

_DAILY_SUFFIXES = {"orbits": ".sp3", "clocks": ".clk", "biases": ".bia", "gps_attitude": ".obx"}
_FIRST_MISSION = "grace"  # also that of a satellite with a Level-1B letter and no mission
# The GPS weeks in which the IGS switched its frame and antenna model, the last time its file
# names too. The headers of real products of 2007, 2011, 2020 and 2026 agree.
_LONG_NAMES_WEEK = 2238
_ANTENNA_MODELS = {1400: "igs05", 1632: "igs08", 1934: "igs14", _LONG_NAMES_WEEK: "igs20"}
_RELEASES = {"igs05": "igs05_1627", "igsR3": "igsR3_2135"}  # by model, if not its own name


def reject_login(address: str) -> str:
    """Return an address unchanged, or raise ValueError if it holds a user name or password."""
    if re.match(r"\w+://[^/]*@", address):
        raise ValueError("an address cannot hold a login, as Snakemake's records would show it")
    return address


def _as_list(value: object) -> object:
    """Wrap a single text or mapping in a list, and return anything else unchanged."""
    return [value] if isinstance(value, str | dict) else value


def _as_mirrors(value: object) -> object:
    """Return one mirror or several as a list of mappings, in which a bare text is the `url`."""
    mirrors = _as_list(value)
    if not isinstance(mirrors, list):
        return value
    return [{"url": one} if isinstance(one, str) else one for one in mirrors]


def _as_date(value: object) -> str:
    """Return a date in ISO form, or "" if none is given."""
    try:
        return dt.date.fromisoformat(str(value)).isoformat() if value else ""
    except ValueError:
        raise ValueError(f"{value!r} is not a date such as 2008-02-01") from None


def _check_hashes(pin: str | dict[str, str]) -> str | dict[str, str]:
    """Return a mirror's `sha256` unchanged, or raise ValueError if a hash is malformed."""
    for one in pin.values() if isinstance(pin, dict) else filter(None, [pin]):
        if not re.fullmatch(r"[0-9a-fA-F]{64}", one):
            raise ValueError(f"{one!r} is not a SHA-256, which has 64 hexadecimal digits")
    return pin


Patterns = Annotated[list[str], BeforeValidator(_as_list)]
Date = Annotated[str, BeforeValidator(_as_date)]


class Strict(BaseModel):
    """A frozen part of the configuration that rejects unknown keys."""

    model_config = ConfigDict(extra="forbid", frozen=True, coerce_numbers_to_str=True)

    @model_validator(mode="before")
    @classmethod
    def _check_keys(cls, values: object) -> object:
        """Reject unknown keys, and drop those without a value.

        A key is left without a value when all that was under it is commented out.
        """
        if not isinstance(values, Mapping):
            return values
        for key in values:
            if key not in cls.model_fields:
                raise ValueError(unknown("key", key, cls.model_fields))
        return {key: value for key, value in values.items() if value is not None}


class Mirror(Strict):
    """One folder, on a server or local, that holds a product's files."""

    url: Annotated[str, AfterValidator(reject_login)] = Field(
        description="A folder: http, https, ftp or local"
    )
    names: Patterns = Field(default=[], description="File names there, in place of the source's")
    login: bool = Field(default=False, description="It needs an Earthdata login")
    checksums: str = Field(default="", description="The folder's list of MD5 or SHA sums")
    sha256: Annotated[str | dict[str, str], AfterValidator(_check_hashes)] = Field(
        default="", description="The file's hash; or by name, and then it has no other files"
    )
    since: Date = Field(default="", description="The first day that it has")
    until: Date = Field(default="", description="The first day that it no longer has")
    without_data_dir: bool = Field(default=False, description="Only if `data_dir` is not given")


Mirrors = Annotated[list[Mirror], BeforeValidator(_as_mirrors)]


class Source(Strict):
    """The mirrors of one product, and the names that its files have there."""

    mirrors: Mirrors = Field(
        default=[], description="In order; each a `url` alone, or with the keys below"
    )
    names: Patterns = Field(default=[], description="File names to try at each mirror")
    long_names: Patterns = Field(default=[], description="Those from GPS week 2238 on")

    def override(self, given: "Source | None") -> "Source":
        """Return a copy with the keys that the user gave. New `names` hold for all years."""
        keys = {key: getattr(given, key) for key in given.model_fields_set} if given else {}
        if "names" in keys:
            keys.setdefault("long_names", [])
        return self.model_copy(update=keys)

    @property
    def has_names(self) -> bool:
        """Whether the source or any of its mirrors gives file names."""
        return bool(self.names or self.long_names or any(one.names for one in self.mirrors))


class _Series(Strict):
    """A set of GPS products that fit each other, and the years that it serves."""

    since: Date
    until: Date = ""
    antenna_model: str = ""  # if it has one for all years
    products: dict[str, Source]
    retired: dict[str, Mirrors] = {}

    def covers(self, start_ns: int, end_ns: int) -> bool:
        """Return whether the series serves the whole of a span."""
        ends_in_time = not self.until or end_ns <= parse_time(self.until)
        return parse_time(self.since) <= start_ns and ends_in_time

    @property
    def span(self) -> str:
        """The dates that the series serves, in words."""
        return f"from {self.since}" + (f" until {self.until}" if self.until else " on")


class _Table(Strict):
    """The content of sources.yaml."""

    level1b: dict[str, Source]  # by mission
    series: dict[str, _Series]
    products: dict[str, Source]
    retired: dict[str, Mirrors] = {}


@cache
def _read_table() -> _Table:
    path = Path(__file__).with_name("sources.yaml")
    # Every call of Snakemake reads it, and the parser in C is ten times as fast.
    return _Table(**yaml.load(path.read_bytes(), getattr(yaml, "CSafeLoader", yaml.SafeLoader)))


class Catalogue:
    """The sources of one campaign: the built-in table with the user's `sources` and `hosts`.

    A mistake in those raises ValueError. `series` names the set of GPS products, and `overrides` is
    the user's `sources`. `hosts` gives a host another address, or None to skip it. `data_dir` fills
    the placeholder of that name.
    """

    def __init__(
        self,
        series: str,
        overrides: Mapping[str, Source],
        hosts: Mapping[str, str | None],
        data_dir: str,
    ) -> None:
        table = _read_table()
        if series.lower() not in table.series:
            raise ValueError(unknown("series", series, table.series))
        self.series, self._series = series.lower(), table.series[series.lower()]
        renamed = {new: hosts[old] for old, new in RENAMED_HOSTS.items() if old in hosts}
        hosts = renamed | {host: base for host, base in hosts.items() if host not in RENAMED_HOSTS}
        self._overrides, self._hosts, self._data_dir = overrides, hosts, data_dir
        self._moved = {host: base for host, base in hosts.items() if base}
        self.passed_over = [host for host, base in hosts.items() if not base]
        self.login_url = move_address(LOGIN_URL, self._moved)

        products = table.products | self._series.products
        for role in overrides.keys() - {"level1b", *products}:
            raise ValueError(f"sources: {unknown('product', role, ['level1b', *products])}")
        if self._has_other_clocks():
            foreign = {"biases", "gps_attitude"} - overrides.keys()
            products |= {role: Source() for role in foreign}
        self._sources = {
            role: self._configure_source(role, source) for role, source in products.items()
        }
        self._retired = {
            role: mirrors
            for role, mirrors in (table.retired | self._series.retired).items()
            if "mirrors" not in overrides.get(role, Source()).model_fields_set
        }
        self._level1b = {
            mission: self._configure_source("level1b", source)
            for mission, source in table.level1b.items()
        }
        for role in ("orbits", "antex"):
            if not self.has(role):
                raise ValueError(f"sources.{role} needs a mirror")

    @staticmethod
    def series_names() -> list[str]:
        return list(_read_table().series)

    def has(self, role: str) -> bool:
        """Return whether a product has mirrors of its own, at any date."""
        sources = self._level1b.values() if role == "level1b" else [self._sources[role]]
        return any(source.mirrors for source in sources)

    def has_level1b(self, satellite: Satellite) -> bool:
        """Return whether there is a source of Level-1B data for a satellite."""
        return bool(satellite.level1b_letter and self._level1b_source(satellite).mirrors)

    def antenna_model(self, time_ns: int) -> str:
        """Return the name of the antenna model that the series uses at a time, such as igs05."""
        week = max(gps_week(time_ns)[0], min(_ANTENNA_MODELS))
        by_date = _ANTENNA_MODELS[max(first for first in _ANTENNA_MODELS if first <= week)]
        return self._series.antenna_model or by_date

    def require_span(self, start_ns: int, end_ns: int) -> None:
        """Raise ValueError unless this series serves the whole span; name any other that does.

        Any span is accepted if the user's `sources` give the ANTEX. For a series that has one
        antenna model for all years, they must give the orbits instead.
        """
        own = "orbits" if self._series.antenna_model else "antex"
        if self._series.covers(start_ns, end_ns) or own in self._overrides:
            return
        why = f"series {self.series} serves {self._series.span}"
        if not self._series.antenna_model:
            why += " (earlier final products use relative antenna models)"
        table = _read_table().series
        for name, series in table.items():
            if series.covers(start_ns, end_ns):
                raise ValueError(f"{why}; set `series: {name}`, which serves {series.span}")
        spans = ", ".join(f"{name} {series.span}" for name, series in table.items())
        raise ValueError(
            f"{why}, and no series serves the whole span ({spans}); split the campaign, or "
            "name orbits, clocks and their antex under `sources`"
        )

    def download(
        self,
        role: str,
        time_ns: int,
        satellite: Satellite | None,
        folder: Path,
        *,
        margin: bool = False,
    ) -> Download | None:
        """Return the file that holds a product at a time, or None if it has no source then.

        `role` is the product's key under `sources`. One that Level-1B holds, and that has no
        mirrors of its own, gives the satellite's tarball, unless the observations have their own
        mirrors. `folder` is the campaign's folder of downloads. `margin` says that the day is only
        next to the span, so that a run can do without its file.
        """
        if role in IN_LEVEL1B and not self.has(role):
            # RINEX observations do not bring a Level-1B download with them.
            if self.has("observations") or not (satellite and self.has_level1b(satellite)):
                return None
            role = "level1b"
        source = self._level1b_source(satellite) if role == "level1b" else self._sources[role]
        owner = satellite if role in (*IN_LEVEL1B, "normal_points") else None
        owner_name, target = (owner.name, owner.ilrs_name) if owner else ("", "")
        if owner and role == "twin_ranges":  # one file for both
            owner_name, target = min(filter(None, [owner.name, owner.twin])), ""
        day_ns = time_ns - time_ns % DAY_NS
        if role == "normal_points":
            day_ns -= (to_datetime(day_ns).day - 1) * DAY_NS
        values = self._placeholders(day_ns, owner_name, target)
        retired = tuple(self._candidates(source, self._retired.get(role, ()), values))
        # A retired mirror that the user has moved, as to a local copy, is the user's own.
        moved = [one for one in retired if one.host in self._moved]
        candidates = _drop_repeats([*self._candidates(source, source.mirrors, values), *moved])
        if not candidates:
            return None
        return Download(
            role,
            folder / self._file_name(role, values, satellite),
            candidates,
            folder,
            day_ns,
            owner_name,
            needed=not margin and role not in OPTIONAL_ROLES,
            other_series=partial(self._in_other_series, day_ns, folder),
            retired=retired,
        )

    def _has_other_clocks(self) -> bool:
        """Return whether the user's `sources` replace or turn off the series' orbits or clocks.

        The series' biases and attitude fit only its own. Another mirror of the same files is fine.
        """
        given = [self._overrides[role] for role in ("orbits", "clocks") if role in self._overrides]
        return any(
            one.has_names or ("mirrors" in one.model_fields_set and not one.mirrors)
            for one in given
        )

    def _configure_source(self, role: str, built_in: Source) -> Source:
        """Apply the user's changes to a source, and raise ValueError if a mirror is malformed.

        With a `data_dir`, the mirrors marked `without_data_dir` are dropped. Without one, those
        whose address or names use it are dropped, and it is an error if that leaves none.
        """
        source = built_in.override(self._overrides.get(role))
        known, mirrors = self._placeholders(0, "", ""), []
        for mirror in source.mirrors:
            if not (mirror.names or source.names):
                raise ValueError(f"sources.{role}: {mirror.url} has no `names`")
            if re.match(r"(?!(https?|ftp|file)://)\w+://", mirror.url):
                raise ValueError(
                    f"sources.{role}: {mirror.url} is not http, https, ftp or a folder"
                )
            patterns = " ".join([mirror.url, *(mirror.names or source.names), *source.long_names])
            used = PLACEHOLDER.findall(patterns)
            for name in set(used) - known.keys():
                raise ValueError(f"sources.{role}: {unknown('placeholder', name, known)}")
            is_left_out = mirror.without_data_dir if self._data_dir else "data_dir" in used
            if not is_left_out:
                mirrors.append(mirror)
        if source.mirrors and not mirrors and not self._data_dir:
            raise ValueError("data_dir is needed: add --config data_dir=DIR")
        return source.model_copy(update={"mirrors": mirrors})

    def _level1b_source(self, satellite: Satellite | None) -> Source:
        """Return the Level-1B source of a satellite's mission, which may have no mirrors."""
        mission = _mission(satellite)
        if mission not in self._level1b:
            self._level1b[mission] = self._configure_source("level1b", Source())
        return self._level1b[mission]

    def _placeholders(self, day_ns: int, satellite: str, target: str) -> dict[str, str]:
        """Return the value of each placeholder for a day and a satellite.

        `target` is the satellite's name at the International Laser Ranging Service (ILRS).
        """
        model = self.antenna_model(day_ns)
        return _date_placeholders(day_ns) | {
            "model": model,
            "release": _RELEASES.get(model, model),
            "satellite": satellite,
            "target": target,
            "data_dir": self._data_dir,
        }

    def _candidates(
        self, source: Source, mirrors: Sequence[Mirror], values: Mapping[str, str]
    ) -> Iterator[Candidate]:
        """Yield the addresses of a source's file at these mirrors, for the day of `values`.

        `values` fills the placeholders. A mirror is skipped if its dates exclude the day, or if it
        lists its files' hashes by name and this file is not among them.
        """
        is_long = source.long_names and int(values["week"]) >= _LONG_NAMES_WEEK
        for mirror in mirrors:
            if not mirror.since <= values["date"] < (mirror.until or "9999"):
                continue
            folder = fill_placeholders(mirror.url.rstrip("/"), values)
            host = host_and_path(folder)[0]
            patterns = source.long_names if is_long else (mirror.names or source.names)
            for pattern in patterns:
                name = fill_placeholders(pattern, values)
                pin = mirror.sha256.get(name) if isinstance(mirror.sha256, dict) else mirror.sha256
                if pin is not None:
                    listed = f"{folder}/{name}"
                    address = move_address(listed, self._moved)
                    yield Candidate(
                        address, mirror.login, mirror.checksums, host, listed, pin.lower()
                    )

    def _file_name(self, role: str, values: Mapping[str, str], satellite: Satellite | None) -> str:
        """Return the path of a product's file within the campaign's folder of downloads."""
        date = values["date"]
        if role == "antex":
            return f"{self.series}/{values['model']}.atx"
        if role in _DAILY_SUFFIXES:
            return f"{self.series}/{date}{_DAILY_SUFFIXES[role]}"
        if role in STATION_ROLES:
            return f"stations/{role}"
        if role == "gravity":
            return "gravity/field.gfc"
        if role == "level1b":
            mission = _mission(satellite)
            folder = "level1b" if mission == _FIRST_MISSION else f"level1b/{mission}"
            return f"{folder}/{date}.tar"
        return f"{role}/{values['satellite']}/{date[:7] if role == 'normal_points' else date}"

    def _in_other_series(self, day_ns: int, folder: Path) -> dict[str, list[Download]]:
        """Return a day's ANTEX, orbits and clocks in each other series that serves that day.

        There are none if the user's own sources would replace the other series' products too.
        """
        if self._overrides.keys() & set(SERIES_ROLES):
            return {}
        others = [
            Catalogue(name, {}, self._hosts, self._data_dir)
            for name, series in _read_table().series.items()
            if name != self.series and series.covers(day_ns, day_ns + DAY_NS)
        ]
        return {
            other.series: [
                one for role in SERIES_ROLES if (one := other.download(role, day_ns, None, folder))
            ]
            for other in others
        }


def _drop_repeats(candidates: Sequence[Candidate]) -> tuple[Candidate, ...]:
    """Keep the first of equal candidates, such as a host's HTTP and HTTPS after it is moved."""
    first: dict[tuple[str, str, str], Candidate] = {}
    for one in candidates:
        first.setdefault((one.host, one.address, one.sha256), one)
    return tuple(first.values())


def _mission(satellite: Satellite | None) -> str:
    return (satellite and satellite.mission) or _FIRST_MISSION


@lru_cache(maxsize=64)
def _date_placeholders(day_ns: int) -> dict[str, str]:
    """Return the values of the placeholders that depend on the date alone."""
    moment, (week, second) = to_datetime(day_ns), gps_week(day_ns)
    formats = {"date": "%Y-%m-%d", "yyyy": "%Y", "yy": "%y", "mm": "%m", "dd": "%d", "doy": "%j"}
    values = {name: moment.strftime(pattern) for name, pattern in formats.items()}
    return values | {"week": f"{week:04d}", "dow": str(int(second // 86400))}
