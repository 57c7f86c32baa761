"""A campaign's configuration: its keys, their defaults, and what is refused."""

import datetime as dt
import json
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import (
    BaseModel,
    BeforeValidator,
    Field,
    ValidationError,
    field_validator,
    model_validator,
)

from kinorb.archives.catalogue import Catalogue, Mirror, Source, Strict, reject_login
from kinorb.errors import KinorbError
from kinorb.geodesy.time import HOUR_NS, parse_time
from kinorb.models.satellites import Satellite, satellite_named
from kinorb.pipeline.export import FORMATS
from kinorb.settings import METHODS, REDUCED_DYNAMIC, KBand, Laser, Method, method_named, unknown


def _split_names(value: object) -> object:
    """Turn a text such as "paper, refined" into a list, and leave anything else as it is."""
    return [word.strip() for word in value.split(",")] if isinstance(value, str) else value


def _normalise_time(value: object) -> str:
    """Return a date or time, as YAML or a user gave it, as a full ISO text."""
    try:
        parse_time(str(value))
    except KinorbError as error:
        raise ValueError(error) from None
    return dt.datetime.fromisoformat(str(value).strip()).isoformat()


Names = Annotated[list[str], BeforeValidator(_split_names), Field(min_length=1)]
Time = Annotated[str, BeforeValidator(_normalise_time)]


class Downloading(Strict):
    """The limits of the downloads, under the key `download`."""

    connections: int = Field(default=4, ge=1, le=32, description="Downloads at the same time")
    timeout_s: float = Field(default=120, gt=0, le=3600, description="Longest silence")
    retries: int = Field(default=4, ge=0, le=20, description="Attempts after the first")
    backoff_s: float = Field(default=2, ge=0, le=300, description="First wait, then doubled")


class Config(Strict):
    """A campaign's configuration. The descriptions make up docs/configuration.md."""

    campaign: str = Field(description="Names the folders in results/ and resources/")
    satellites: Names = Field(description="Built-in ones, or those of `satellite_data`")
    start: Time = Field(description="ISO, GPS time, on a whole hour")
    end: Time = Field(description="Exclusive")
    arc_hours: int = Field(default=12, ge=1, le=240, description="Length of an arc")
    methods: Names = Field(
        default=list(METHODS), description="Also `reduced-dynamic`, which brings `refined` along"
    )
    settings: dict[str, dict[str, object] | None] = Field(
        default={},
        description="Under `paper`, `refined`, `slr` or `kband`: see [settings](settings.md)",
    )
    series: str = Field(
        default="igs-final", description="Of GPS products: see [downloads](downloads.md)"
    )
    slr: bool = Field(default=True, description="Check the orbits against laser ranges")
    kband: bool = Field(default=True, description="Check the twins' distance against their ranging")
    export: Annotated[list[str], BeforeValidator(_split_names)] = Field(
        default=[], description="Further daily files: [`sp3`, `kin`](export.md)"
    )
    antenna_map_arcs: int = Field(
        default=14, ge=1, description="How many of a month's first arcs make its antenna map"
    )
    antenna_maps: dict[str, str] = Field(default={}, description="By satellite, your own ANTEX")
    satellite_data: dict[str, dict[str, object]] = Field(
        default={}, description="Further satellites"
    )
    data_dir: str = Field(default="", description="The `{data_dir}` of `sources`")
    sources: dict[str, Source] = Field(default={}, description="Overrides of the sources")
    hosts: dict[str, str | None] = Field(
        default={}, description="Another base address or folder for a host, or null to pass it over"
    )
    download: Downloading = Field(default=Downloading(), description="See below")
    cluster_unit: Literal["month", "arc"] = Field(
        default="month",
        description="What one submission to a [cluster](cluster.md) holds: a `month` or an `arc`",
    )
    simulate: bool = Field(default=False, description="Fetch from a simulated archive alone")
    user: object = Field(default={}, description="Anything, for rules of your own")

    @field_validator("hosts")
    @classmethod
    def _check_hosts(cls, hosts: dict[str, str | None]) -> dict[str, str | None]:
        """Refuse addresses with a password, and read the text "null" of --config as None."""
        if "*" in hosts and hosts["*"] in (None, "", "null"):
            raise ValueError('"*" needs an address or a folder')
        return {
            name: None if base in (None, "null") else reject_login(base)
            for name, base in hosts.items()
        }

    @field_validator("data_dir")
    @classmethod
    def _check_data_dir(cls, folder: str) -> str:
        """Refuse a `data_dir` that is no folder, and return its path in normal form."""
        if folder and not Path(folder).expanduser().is_dir():
            raise ValueError(f"{Path(folder).expanduser().absolute()} is not a folder")
        return folder and str(Path(folder))

    @model_validator(mode="after")
    def _check_consistency(self) -> Self:
        """Refuse unknown names and settings, and keys that do not go together."""
        if not re.fullmatch(r"\w[\w.-]*", self.campaign):
            raise ValueError(f"campaign {self.campaign!r}: use letters, digits, '.', '-' and '_'")
        start_ns, end_ns = self.span_ns
        if start_ns >= end_ns or start_ns % HOUR_NS:
            raise ValueError("start must be on a whole hour, and before end, which is exclusive")
        if REDUCED_DYNAMIC in self.settings:
            raise ValueError(f"settings: {REDUCED_DYNAMIC} has those of refined; put them there")
        groups = [*METHODS, "slr", "kband"]
        for name in self.settings.keys() - set(groups):
            raise ValueError(f"settings: {unknown('key', name, groups)}")
        for name in set(self.export) - set(FORMATS):
            raise ValueError(f"export: {unknown('format', name, FORMATS)}")
        for name in [*METHODS, *self.methods]:
            self.method(name)
        self.laser()
        self.kband_rules()
        for name in [*self.satellites, *self.antenna_maps]:
            self.satellite(name)
        catalogue = self.catalogue(self.hosts)
        catalogue.require_span(start_ns, end_ns)
        if REDUCED_DYNAMIC in map(str.lower, self.methods):
            if self.simulate:
                raise ValueError(
                    f"simulated orbits obey no real field: leave {REDUCED_DYNAMIC} out"
                )
            if not catalogue.has("gravity"):
                raise ValueError(f"{REDUCED_DYNAMIC} needs a field: give sources.gravity a mirror")
        for name in self.satellites:
            if not (catalogue.has("observations") or catalogue.has_level1b(self.satellite(name))):
                raise ValueError(f"{name} has no Level-1B data: give sources.observations")
        return self

    @property
    def span_ns(self) -> tuple[int, int]:
        return parse_time(self.start), parse_time(self.end)

    def satellite(self, name: str) -> Satellite:
        """Return a satellite by its name, with what `satellite_data` changes or describes."""
        return satellite_named(name, self.satellite_data)

    def method(self, name: str) -> Method:
        """Return a method with its settings. `reduced-dynamic` has those of `refined`."""
        group = "refined" if name.lower() == REDUCED_DYNAMIC else name.lower()
        return method_named(name.lower(), self.settings.get(group))

    def laser(self) -> Laser:
        """Return the settings of the check against laser ranges."""
        return Laser().with_values(self.settings.get("slr") or {})

    def kband_rules(self) -> KBand:
        """Return the settings of the check against K-band ranges."""
        return KBand().with_values(self.settings.get("kband") or {})

    def catalogue(self, hosts: Mapping[str, str | None]) -> Catalogue:
        """Return the table of sources, with the configured overrides and these hosts."""
        return Catalogue(self.series, self.sources, hosts, self.data_dir)

    def as_json(self) -> str:
        """Return the keys that were given, except `user`, as JSON for the jobs."""
        return self.model_dump_json(exclude_unset=True, exclude={"user"})


def validated(values: Mapping[str, object], files: Sequence[object] = ()) -> Config:
    """Check the values and return them as a `Config`. An error names `files` as their origin."""
    where = f"configuration ({', '.join(map(str, files))})" if files else "configuration"
    try:
        return Config.model_validate(values)
    except KinorbError as error:
        raise KinorbError(f"{where}: {error}") from None
    except ValidationError as error:
        problems = []
        for one in error.errors():
            key, cause = ".".join(map(str, one["loc"])), one["msg"].removeprefix("Value error, ")
            problems.append(f"{key}: {cause}" if key else cause)
        raise KinorbError(f"{where}: {'; '.join(problems)}") from None


def __getattr__(name: str) -> object:
    """Tell the user to upgrade when the rule files that kinorb 0.1 copied import `layered`."""
    if name == "layered":
        raise SystemExit(
            "This folder has the rules of an earlier kinorb: run `kinorb init .`, which keeps your "
            "configuration, downloads, results and edited files."
        )
    raise AttributeError(name)


def reference_tables() -> str:
    """Return the Markdown tables of all keys, for docs/configuration.md."""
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
