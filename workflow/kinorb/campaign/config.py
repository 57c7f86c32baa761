"""A campaign's configuration: its keys, their defaults, and what is refused."""

import datetime as dt
import json
import re
from collections.abc import Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Annotated, Any, Self

import yaml
from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    field_validator,
    model_validator,
)

from kinorb.archives.sources import ANTENNA_MODELS, placeholders
from kinorb.errors import InputError, KinorbError
from kinorb.formats.text import decode, plain
from kinorb.geodesy.time import HOUR_NS, gps_week, parse_time
from kinorb.models.satellites import Satellite, satellite_named
from kinorb.pipeline.files import read_bytes
from kinorb.settings import METHODS, Laser, Method, method_named, unknown

DEFAULT_FILE = Path("config/config.yaml")


def _as_list(value: Any) -> Any:
    return [value] if isinstance(value, str | dict) else value


def _as_names(value: Any) -> Any:
    return [word.strip() for word in value.split(",")] if isinstance(value, str) else value


def _as_time(value: Any) -> str:
    try:
        parse_time(value)
    except KinorbError as error:
        raise ValueError(error) from None
    return dt.datetime.fromisoformat(str(value).strip()).isoformat()


def _no_password(address: str) -> str:
    if re.match(r"\w+://[^/]*@", address):
        raise ValueError("an address cannot hold a login, as Snakemake's records would show it")
    return address


Patterns = Annotated[list[str], BeforeValidator(_as_list)]
Names = Annotated[list[str], BeforeValidator(_as_names), Field(min_length=1)]
Time = Annotated[str, BeforeValidator(_as_time)]


class _Strict(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, coerce_numbers_to_str=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, values: Any) -> Any:
        """A key without a value, as left by commenting out what was under it, is not given."""
        if not isinstance(values, Mapping):
            return values
        for key in values:
            if key not in cls.model_fields:
                raise ValueError(unknown("key", key, cls.model_fields))
        return {key: value for key, value in values.items() if value is not None}


class Mirror(_Strict):
    url: Annotated[str, AfterValidator(_no_password)] = Field(
        description="A folder: http, https, ftp or local"
    )
    names: Patterns = Field(default=[], description="File names there, in place of the source's")
    login: bool = Field(default=False, description="It needs an Earthdata login")
    checksums: str = Field(default="", description="The folder's list of MD5 or SHA sums")


class Source(_Strict):
    mirrors: Annotated[list[Mirror], BeforeValidator(_as_list)] = Field(
        default=[], description="In order; each a `url` alone, or with the keys below"
    )
    names: Patterns = Field(default=[], description="File names to try at each mirror")
    long_names: Patterns = Field(default=[], description="Those from GPS week 2238 on")

    @field_validator("mirrors", mode="before")
    @classmethod
    def _urls(cls, value: Any) -> Any:
        mirrors = _as_list(value)
        return (
            [{"url": m} if isinstance(m, str) else m for m in mirrors]
            if isinstance(mirrors, list)
            else value
        )


class Downloading(_Strict):
    connections: int = Field(default=4, ge=1, le=32, description="Downloads at the same time")
    timeout_s: float = Field(default=120, gt=0, le=3600, description="Longest silence")
    retries: int = Field(default=4, ge=0, le=20, description="Attempts after the first")
    backoff_s: float = Field(default=2, ge=0, le=300, description="First wait, then doubled")


class Config(_Strict):
    campaign: str = Field(description="Names the folders in results/ and resources/")
    satellites: Names = Field(description="Built-in ones, or those of `satellite_data`")
    start: Time = Field(description="ISO, GPS time, on a whole hour")
    end: Time = Field(description="Exclusive")
    arc_hours: int = Field(default=12, ge=1, le=240, description="Length of an arc")
    methods: Names = Field(default=list(METHODS), description="Run side by side")
    settings: dict[str, dict[str, Any] | None] = Field(
        default={}, description="Under `paper`, `refined` or `slr`: see [settings](settings.md)"
    )
    series: str = Field(default="igs-final", description="`igs-final` or `code-final`")
    slr: bool = Field(default=True, description="Check the orbits against laser ranges")
    antenna_map_arcs: int = Field(default=14, ge=1, description="Arcs that make the antenna map")
    antenna_maps: dict[str, str] = Field(default={}, description="By satellite, your own ANTEX")
    satellite_data: dict[str, dict[str, Any]] = Field(default={}, description="Further satellites")
    data_dir: str = Field(default="", description="The `{data_dir}` of `sources`")
    sources: dict[str, Source] = Field(default={}, description="Overrides of the sources")
    hosts: dict[str, str | None] = Field(
        default={}, description="Another base address or folder for a host, or null to pass it over"
    )
    download: Downloading = Field(default=Downloading(), description="See below")
    simulate: bool = Field(default=False, description="Fetch from a simulated archive alone")

    @field_validator("hosts")
    @classmethod
    def _bases(cls, hosts: dict[str, str | None]) -> dict[str, str | None]:
        """Snakemake's --config hands a null over as text."""
        if "*" in hosts and hosts["*"] in (None, "", "null"):
            raise ValueError('"*" needs an address or a folder')
        return {
            name: None if base in (None, "null") else _no_password(base)
            for name, base in hosts.items()
        }

    @field_validator("data_dir")
    @classmethod
    def _folder(cls, folder: str) -> str:
        if folder and not Path(folder).expanduser().is_dir():
            raise ValueError(f"{Path(folder).expanduser().absolute()} is not a folder")
        return folder and str(Path(folder))

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if not re.fullmatch(r"\w[\w.-]*", self.campaign):
            raise ValueError(f"campaign {self.campaign!r}: use letters, digits, '.', '-' and '_'")
        start_ns, end_ns = self.span_ns
        if start_ns >= end_ns or start_ns % HOUR_NS:
            raise ValueError("start must be on a whole hour, and before end, which is exclusive")
        if self.series.lower() not in _built_in_sources()["series"]:
            raise ValueError(unknown("series", self.series, _built_in_sources()["series"]))
        if gps_week(start_ns)[0] < min(ANTENNA_MODELS) and "antex" not in self.sources:
            raise ValueError(
                "before 2006-11-05 the final products use relative antenna models; "
                "name reprocessed orbits, clocks and their antex under `sources`"
            )
        for name in self.settings.keys() - {*METHODS, "slr"}:
            raise ValueError(f"settings: {unknown('key', name, [*METHODS, 'slr'])}")
        for name in [*METHODS, *self.methods]:
            self.method(name)
        self.laser()
        for name in [*self.satellites, *self.antenna_maps]:
            self.satellite(name)
        self._check_sources()
        return self

    def _check_sources(self) -> None:
        table = self.source_table()
        for role, source in table.items():
            for mirror in source.mirrors:
                if not (mirror.names or source.names):
                    raise ValueError(f"sources.{role}: {mirror.url} has no `names`")
                if re.match(r"(?!(https?|ftp|file)://)\w+://", mirror.url):
                    raise ValueError(
                        f"sources.{role}: {mirror.url} is not http, https, ftp or a folder"
                    )
                patterns = " ".join([mirror.url, *mirror.names, *source.names, *source.long_names])
                for name in re.findall(r"\{(\w+)\}", patterns):
                    if name not in (known := placeholders(self.span_ns[0])):
                        raise ValueError(f"sources.{role}: {unknown('placeholder', name, known)}")
                if "{data_dir}" in patterns and not self.data_dir:
                    raise ValueError("data_dir is needed: add --config data_dir=DIR")
        for role in ("orbits", "antex"):
            if not table[role].mirrors:
                raise ValueError(f"sources.{role} needs a mirror")
        for name in self.satellites:
            if not table["observations"].mirrors and not (
                self.satellite(name).level1b_letter and table["level1b"].mirrors
            ):
                raise ValueError(f"{name} has no Level-1B data: give sources.observations")

    @property
    def span_ns(self) -> tuple[int, int]:
        return parse_time(self.start), parse_time(self.end)

    def satellite(self, name: str) -> Satellite:
        return satellite_named(name, self.satellite_data)

    def method(self, name: str) -> Method:
        return method_named(name.lower(), self.settings.get(name.lower()))

    def laser(self) -> Laser:
        return Laser().with_values(self.settings.get("slr") or {})

    def source_table(self) -> dict[str, Source]:
        """The built-in table for the series, with the keys that `sources` gives replaced."""
        table = dict(_built_in_sources())
        table |= table.pop("series")[self.series.lower()]
        for role, source in self.sources.items():
            if role not in table:
                raise ValueError(f"sources: {unknown('product', role, table)}")
            given = source.model_dump(exclude_unset=True)
            table[role] = table[role] | ({"long_names": []} if "names" in given else {}) | given
        return {role: Source(**values) for role, values in table.items()}


@cache
def _built_in_sources() -> dict[str, Any]:
    return yaml.safe_load((Path(__file__).parents[1] / "archives" / "sources.yaml").read_bytes())


def validated(values: Mapping[str, Any], files: Sequence[object] = ()) -> Config:
    where = f"configuration ({', '.join(map(str, files))})" if files else "configuration"
    try:
        return Config.model_validate(values)
    except KinorbError as error:
        raise KinorbError(f"{where}: {error}") from None
    except ValidationError as error:
        problems = [
            ": ".join(
                filter(
                    None, [".".join(map(str, one["loc"])), one["msg"].removeprefix("Value error, ")]
                )
            )
            for one in error.errors()
        ]
        raise KinorbError(f"{where}: {'; '.join(problems)}") from None


def _loaded(name: object, text: str) -> Any:
    try:
        return yaml.safe_load(text)
    except (yaml.YAMLError, ValueError) as error:
        raise InputError(name, f"this is not valid YAML: {' '.join(str(error).split())}") from None


def _overlaid(base: Any, top: Any) -> Any:
    if not (isinstance(base, dict) and isinstance(top, dict)):
        return top
    return base | {key: _overlaid(base.get(key), value) for key, value in top.items()}


def layered(
    files: Sequence[Path], top: Mapping[str, Any], files_of_top: Sequence[object] = ()
) -> Config:
    """Each file is read on top of the one before, and `top` last."""
    values: dict[str, Any] = {}
    for path in files:
        content = _loaded(path, decode(plain(read_bytes(path)))) or {}
        if not isinstance(content, dict):
            raise InputError(path, "expected keys with values")
        values = _overlaid(values, content)
    return validated(_overlaid(values, dict(top)), files_of_top or files[1:] or files)


def read_config(files: Sequence[Path], overrides: Mapping[str, str]) -> Config:
    """As the workflow reads it: config/config.yaml, then these files, then KEY=VALUE pairs."""
    default = DEFAULT_FILE if DEFAULT_FILE.exists() else project_folder() / DEFAULT_FILE
    top = {
        key: _loaded(key, text) if text[:1] in ("[", "{") else text
        for key, text in overrides.items()
    }
    return layered([default, *files], top)


def project_folder() -> Path:
    """Where the Snakefile and config/ are: inside an installed package, or around a checkout's."""
    installed = Path(__file__).parent / "project"
    return installed if installed.is_dir() else Path(__file__).parents[3]


def reference_tables() -> str:
    """Every key, as Markdown."""
    models: dict[str, type[BaseModel]] = {
        "Campaign": Config,
        "`download`": Downloading,
        "A source": Source,
        "A mirror": Mirror,
    }
    lines = []
    for title, model in models.items():
        lines += [f"### {title}", "", "| Key | Default | Meaning |", "|---|---|---|"]
        for name, field in model.model_fields.items():
            shown = field.default not in ("", [], {}) and not isinstance(field.default, BaseModel)
            default = (
                "required" if field.is_required() else json.dumps(field.default) if shown else ""
            )
            lines.append(f"| `{name}` | {default} | {field.description} |")
        lines.append("")
    return "\n".join(lines)
