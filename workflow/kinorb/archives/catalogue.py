"""The table of sources, with the user's changes: which file holds a product at a time."""

import datetime as dt
import re
from collections.abc import Iterator, Mapping
from functools import cache, lru_cache, partial
from pathlib import Path
from typing import Annotated

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from kinorb.archives.sources import (
    IN_LEVEL1B,
    LOGIN_URL,
    OF_NETWORK,
    OPTIONAL_ROLES,
    PLACEHOLDER,
    SERIES_ROLES,
    Candidate,
    Download,
    filled,
    host_and_path,
    rehosted,
)
from kinorb.formats.typed_yaml import read_yaml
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


def no_password(address: str) -> str:
    if re.match(r"\w+://[^/]*@", address):
        raise ValueError("an address cannot hold a login, as Snakemake's records would show it")
    return address


def _as_list(value: object) -> object:
    return [value] if isinstance(value, str | dict) else value


def _as_mirrors(value: object) -> object:
    mirrors = _as_list(value)
    if not isinstance(mirrors, list):
        return value
    return [{"url": one} if isinstance(one, str) else one for one in mirrors]


def _as_date(value: object) -> str:
    try:
        return dt.date.fromisoformat(str(value)).isoformat() if value else ""
    except ValueError:
        raise ValueError(f"{value!r} is not a date such as 2008-02-01") from None


def _hashes(pin: str | dict[str, str]) -> str | dict[str, str]:
    for one in pin.values() if isinstance(pin, dict) else filter(None, [pin]):
        if not re.fullmatch(r"[0-9a-fA-F]{64}", one):
            raise ValueError(f"{one!r} is not a SHA-256, which has 64 hexadecimal digits")
    return pin


Patterns = Annotated[list[str], BeforeValidator(_as_list)]
Date = Annotated[str, BeforeValidator(_as_date)]


class Strict(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, coerce_numbers_to_str=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, values: object) -> object:
        """A key without a value, as left by commenting out what was under it, is not given."""
        if not isinstance(values, Mapping):
            return values
        for key in values:
            if key not in cls.model_fields:
                raise ValueError(unknown("key", key, cls.model_fields))
        return {key: value for key, value in values.items() if value is not None}


class Mirror(Strict):
    url: Annotated[str, AfterValidator(no_password)] = Field(
        description="A folder: http, https, ftp or local"
    )
    names: Patterns = Field(default=[], description="File names there, in place of the source's")
    login: bool = Field(default=False, description="It needs an Earthdata login")
    checksums: str = Field(default="", description="The folder's list of MD5 or SHA sums")
    sha256: Annotated[str | dict[str, str], AfterValidator(_hashes)] = Field(
        default="", description="The file's hash; or by name, and then it has no other files"
    )
    since: Date = Field(default="", description="The first day that it has")
    until: Date = Field(default="", description="The first day that it no longer has")
    without_data_dir: bool = Field(default=False, description="Only if `data_dir` is not given")


class Source(Strict):
    mirrors: Annotated[list[Mirror], BeforeValidator(_as_mirrors)] = Field(
        default=[], description="In order; each a `url` alone, or with the keys below"
    )
    names: Patterns = Field(default=[], description="File names to try at each mirror")
    long_names: Patterns = Field(default=[], description="Those from GPS week 2238 on")

    def changed(self, given: "Source | None") -> "Source":
        """With the keys that the user gave. New `names` hold for all years."""
        keys = {key: getattr(given, key) for key in given.model_fields_set} if given else {}
        return self.model_copy(update=({"long_names": []} if "names" in keys else {}) | keys)

    @property
    def names_files(self) -> bool:
        return bool(self.names or self.long_names or any(one.names for one in self.mirrors))


class _Series(Strict):
    since: Date
    until: Date = ""
    antenna_model: str = ""  # if it has one for all years
    products: dict[str, Source]

    def covers(self, start_ns: int, end_ns: int) -> bool:
        ends_in_time = not self.until or end_ns <= parse_time(self.until)
        return parse_time(self.since) <= start_ns and ends_in_time

    @property
    def span(self) -> str:
        return f"from {self.since}" + (f" until {self.until}" if self.until else " on")


class _Table(Strict):
    level1b: dict[str, Source]  # by mission
    series: dict[str, _Series]
    products: dict[str, Source]


@cache
def _built_in() -> _Table:
    path = Path(__file__).with_name("sources.yaml")
    return _Table(**read_yaml(path, path.read_bytes()))


class Catalogue:
    def __init__(
        self,
        series: str,
        overrides: Mapping[str, Source],
        hosts: Mapping[str, str | None],
        data_dir: str,
    ) -> None:
        table = _built_in()
        if series.lower() not in table.series:
            raise ValueError(unknown("series", series, table.series))
        self.series, self._series = series.lower(), table.series[series.lower()]
        self._overrides, self._hosts, self._data_dir = overrides, hosts, data_dir
        self._moved = {host: base for host, base in hosts.items() if base}
        self.passed_over = [host for host, base in hosts.items() if not base]
        self.login_url = rehosted(LOGIN_URL, self._moved)

        products = table.products | self._series.products
        for role in overrides.keys() - {"level1b", *products}:
            raise ValueError(f"sources: {unknown('product', role, ['level1b', *products])}")
        if self._has_other_clocks():
            foreign = {"biases", "gps_attitude"} - overrides.keys()
            products |= {role: Source() for role in foreign}
        self._sources = {role: self._usable(role, source) for role, source in products.items()}
        self._level1b = {
            mission: self._usable("level1b", source) for mission, source in table.level1b.items()
        }
        for role in ("orbits", "antex"):
            if not self.has(role):
                raise ValueError(f"sources.{role} needs a mirror")

    @staticmethod
    def series_names() -> list[str]:
        return list(_built_in().series)

    def has(self, role: str) -> bool:
        """Whether the product has mirrors of its own, at any date."""
        sources = self._level1b.values() if role == "level1b" else [self._sources[role]]
        return any(source.mirrors for source in sources)

    def has_level1b(self, satellite: Satellite) -> bool:
        return bool(satellite.level1b_letter and self._level1b_of(satellite).mirrors)

    def antenna_model(self, time_ns: int) -> str:
        week = max(gps_week(time_ns)[0], min(_ANTENNA_MODELS))
        by_date = _ANTENNA_MODELS[max(first for first in _ANTENNA_MODELS if first <= week)]
        return self._series.antenna_model or by_date

    def require_span(self, start_ns: int, end_ns: int) -> None:
        """Whoever names an ANTEX of their own, with products to match, is not held to it."""
        own = "orbits" if self._series.antenna_model else "antex"
        if self._series.covers(start_ns, end_ns) or own in self._overrides:
            return
        why = f"series {self.series} serves {self._series.span}"
        if not self._series.antenna_model:
            why += " (earlier final products use relative antenna models)"
        table = _built_in().series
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
        """The file that holds a role at a time; None if the role has no source then."""
        if role in IN_LEVEL1B and not self.has(role):
            # RINEX observations do not bring a Level-1B download with them.
            if self.has("observations") or not (satellite and self.has_level1b(satellite)):
                return None
            role = "level1b"
        source = self._level1b_of(satellite) if role == "level1b" else self._sources[role]
        owner = satellite if role in (*IN_LEVEL1B, "normal_points") else None
        owner_name, target = (owner.name, owner.ilrs_name) if owner else ("", "")
        if owner and role == "twin_ranges":  # one file for both
            owner_name, target = min(filter(None, [owner.name, owner.twin])), ""
        day_ns = time_ns - time_ns % DAY_NS
        if role == "normal_points":
            day_ns -= (to_datetime(day_ns).day - 1) * DAY_NS
        values = self._placeholders(day_ns, owner_name, target)
        if not (candidates := tuple(dict.fromkeys(self._candidates(source, values)))):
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
        )

    def _has_other_clocks(self) -> bool:
        """A series' biases and attitude fit only its own orbits and clocks."""
        given = [self._overrides[role] for role in ("orbits", "clocks") if role in self._overrides]
        return any(
            one.names_files or ("mirrors" in one.model_fields_set and not one.mirrors)
            for one in given
        )

    def _usable(self, role: str, built_in: Source) -> Source:
        """With the user's changes, checked, and with only the mirrors that suit `data_dir`."""
        source = built_in.changed(self._overrides.get(role))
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
            if not (mirror.without_data_dir if self._data_dir else "data_dir" in used):
                mirrors.append(mirror)
        if source.mirrors and not mirrors and not self._data_dir:
            raise ValueError("data_dir is needed: add --config data_dir=DIR")
        return source.model_copy(update={"mirrors": mirrors})

    def _level1b_of(self, satellite: Satellite | None) -> Source:
        mission = _mission(satellite)
        if mission not in self._level1b:
            self._level1b[mission] = self._usable("level1b", Source())
        return self._level1b[mission]

    def _placeholders(self, day_ns: int, satellite: str, target: str) -> dict[str, str]:
        model = self.antenna_model(day_ns)
        return _calendar(day_ns) | {
            "model": model,
            "release": _RELEASES.get(model, model),
            "satellite": satellite,
            "target": target,
            "data_dir": self._data_dir,
        }

    def _candidates(self, source: Source, values: Mapping[str, str]) -> Iterator[Candidate]:
        is_long = source.long_names and int(values["week"]) >= _LONG_NAMES_WEEK
        for mirror in source.mirrors:
            if not mirror.since <= values["date"] < (mirror.until or "9999"):
                continue
            folder = filled(mirror.url.rstrip("/"), values)
            host = host_and_path(folder)[0]
            for pattern in source.long_names if is_long else mirror.names or source.names:
                name = filled(pattern, values)
                pin = mirror.sha256.get(name) if isinstance(mirror.sha256, dict) else mirror.sha256
                if pin is not None:
                    listed = f"{folder}/{name}"
                    address = rehosted(listed, self._moved)
                    yield Candidate(
                        address, mirror.login, mirror.checksums, host, listed, pin.lower()
                    )

    def _file_name(self, role: str, values: Mapping[str, str], satellite: Satellite | None) -> str:
        date = values["date"]
        if role == "antex":
            return f"{self.series}/{values['model']}.atx"
        if role in _DAILY_SUFFIXES:
            return f"{self.series}/{date}{_DAILY_SUFFIXES[role]}"
        if role in OF_NETWORK:
            return f"stations/{role}"
        if role == "gravity":
            return "gravity/field.gfc"
        if role == "level1b":
            mission = _mission(satellite)
            return f"level1b/{'' if mission == _FIRST_MISSION else mission + '/'}{date}.tar"
        return f"{role}/{values['satellite']}/{date[:7] if role == 'normal_points' else date}"

    def _in_other_series(self, day_ns: int, folder: Path) -> dict[str, list[Download]]:
        """None is of help if the user's own sources would replace its products too."""
        if self._overrides.keys() & set(SERIES_ROLES):
            return {}
        others = [
            Catalogue(name, {}, self._hosts, self._data_dir)
            for name, series in _built_in().series.items()
            if name != self.series and series.covers(day_ns, day_ns + DAY_NS)
        ]
        return {
            other.series: [
                one for role in SERIES_ROLES if (one := other.download(role, day_ns, None, folder))
            ]
            for other in others
        }


def _mission(satellite: Satellite | None) -> str:
    return (satellite and satellite.mission) or _FIRST_MISSION


@lru_cache(maxsize=64)
def _calendar(day_ns: int) -> dict[str, str]:
    moment, (week, second) = to_datetime(day_ns), gps_week(day_ns)
    formats = {"date": "%Y-%m-%d", "yyyy": "%Y", "yy": "%y", "mm": "%m", "dd": "%d", "doy": "%j"}
    values = {name: moment.strftime(pattern) for name, pattern in formats.items()}
    return values | {"week": f"{week:04d}", "dow": str(int(second // 86400))}
