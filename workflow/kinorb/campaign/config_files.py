"""Read a configuration: config/config.yaml, further files on top of it, then KEY=VALUE pairs."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import cast

from kinorb.campaign.config import Config, validated
from kinorb.errors import InputError
from kinorb.formats.typed_yaml import read_yaml
from kinorb.pipeline.files import read_bytes
from kinorb.project import project_folder

DEFAULT_FILE = Path("config/config.yaml")
# Names that YAML and Snakemake would take for numbers: 2008_02 for 200802, 2008.10 for 2008.1.
_NAMES = ("campaign", "data_dir")


def read_config(files: Sequence[Path], overrides: Mapping[str, str]) -> Config:
    """Read a configuration for one of kinorb's commands, as the workflow would read it."""
    default = DEFAULT_FILE if DEFAULT_FILE.exists() else project_folder() / DEFAULT_FILE
    top = {
        key: read_yaml(key, text) if text[:1] in ("[", "{") and key not in _NAMES else text
        for key, text in overrides.items()
    }
    return validated(_merge_keys(_read_files([default, *files]), top), files or [default])


def workflow_config(
    default: Path, parsed: Mapping[str, object], files: Sequence[Path], pairs: Sequence[str]
) -> Config:
    """Return the configuration of a Snakemake run, on top of the default file.

    `parsed` is what Snakemake made of `files`, the KEY=VALUE `pairs` and the user's Snakefile.
    """
    if not (default.exists() and _read_files([default]).keys() & Config.model_fields):
        default = project_folder() / DEFAULT_FILE  # the folder is another workflow's
    values = _merge_keys(_read_files([default]), parsed)
    if mangled := [key for key in _NAMES if not isinstance(values.get(key), str | None)]:
        as_typed = _read_files([default, *files]) | dict(pair.split("=", 1) for pair in pairs)
        values |= {key: as_typed[key] for key in mangled if key in as_typed}
    return validated(values, files or [default])


def _read_files(files: Sequence[Path]) -> dict[str, object]:
    """Read YAML files into one mapping, each on top of those before it."""
    values: dict[str, object] = {}
    for path in files:
        content = read_yaml(path, text := read_bytes(path)) or {}
        if not isinstance(content, dict):
            raise InputError(path, "expected keys with values")
        if mangled := [key for key in _NAMES if not isinstance(content.get(key), str | None)]:
            as_typed = cast(dict[str, str], read_yaml(path, text, as_typed=True))
            content |= {key: as_typed[key] for key in mangled}
        values = _merge_keys(values, content)
    return values


def _merge_keys(base: Mapping[str, object], top: Mapping[str, object]) -> dict[str, object]:
    """Return `base` with the values of `top`, merging nested mappings key by key."""
    values = dict(base)
    for key, value in top.items():
        below = base.get(key)
        if isinstance(below, Mapping) and isinstance(value, Mapping):
            value = _merge_keys(below, value)
        values[key] = value
    return values
