"""From the table of sources to the addresses of one file."""

import re
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from kinorb.geodesy.time import gps_week, to_datetime

LOGIN_URL = "https://urs.earthdata.nasa.gov"
LONG_NAMES_WEEK = 2238
# From which GPS week the final products use each antenna model, and its last release.
ANTENNA_MODELS = {1400: "igs05", 1632: "igs08", 1934: "igs14", LONG_NAMES_WEEK: "igs20"}
_RELEASES = {"igs05": "igs05_1627"}


@dataclass(frozen=True)
class Candidate:
    address: str
    login: bool = False
    checksums: str = ""
    host: str = ""  # as the table of sources names it

    @property
    def folder(self) -> str:
        return self.address.rpartition("/")[0]

    @property
    def name(self) -> str:
        return self.address.rpartition("/")[2].partition("?")[0]


@dataclass(frozen=True)
class Download:
    role: str
    path: Path
    candidates: tuple[Candidate, ...]

    def params(self) -> dict[str, Any]:
        return {"role": self.role, "candidates": [asdict(one) for one in self.candidates]}

    @classmethod
    def from_params(cls, params: Mapping[str, Any], path: Path) -> "Download":
        return cls(params["role"], path, tuple(Candidate(**one) for one in params["candidates"]))


def antenna_model(time_ns: int) -> str:
    week, _ = gps_week(time_ns)
    return ANTENNA_MODELS[max(first for first in ANTENNA_MODELS if first <= max(week, 1400))]


def placeholders(time_ns: int, satellite: str = "", data_dir: str = "") -> dict[str, str]:
    moment, (week, second) = to_datetime(time_ns), gps_week(time_ns)
    formats = {"date": "%Y-%m-%d", "yyyy": "%Y", "yy": "%y", "mm": "%m", "dd": "%d", "doy": "%j"}
    model = antenna_model(time_ns)
    return {name: moment.strftime(pattern) for name, pattern in formats.items()} | {
        "week": f"{week:04d}",
        "dow": str(int(second // 86400)),
        "model": model,
        "release": _RELEASES.get(model, model),
        "satellite": satellite,
        "target": satellite.replace("-", ""),
        "data_dir": data_dir,
    }


def filled(pattern: str, values: Mapping[str, str]) -> str:
    """Braces around anything but a placeholder are part of the name."""
    return re.sub(r"\{(\w+)\}", lambda match: values.get(match[1], match[0]), pattern)


def rehosted(address: str, hosts: Mapping[str, str]) -> str:
    """An address with its host replaced."""
    if "://" not in address or address.startswith("file://"):
        return str(Path(address.removeprefix("file://")).expanduser())
    parts = urlsplit(address)
    if parts.hostname in hosts:
        base, path = hosts[parts.hostname or ""], parts.path
    elif "*" in hosts:
        base, path = hosts["*"], f"/{parts.hostname}{parts.path}"
    else:
        return address
    return rehosted(base.rstrip("/") + path, {})
