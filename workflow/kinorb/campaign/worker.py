"""Run one job, as its rule names it: CONFIGURATION MODULE.FUNCTION ARGUMENTS..."""

import json
from collections.abc import Sequence
from contextlib import suppress
from functools import cache
from importlib import import_module
from pathlib import Path

from kinorb.campaign.code_hash import READING, source_hash
from kinorb.campaign.config import validated
from kinorb.campaign.job import parse_arguments
from kinorb.campaign.jobs.solve import read_antex
from kinorb.campaign.layout import Layout
from kinorb.errors import InputError, KinorbError

_LIBRARIES = (
    "pyarrow.parquet",
    "tarfile",
    "gzip",
    "ncompress",
    "numpy.ma",
    "numpy.char",
    "encodings.cp437",
)
_FREQUENT_JOBS = ("download", "preprocess", "compare", "daily")


def preload(config_file: str) -> None:
    """Load what most jobs need, once, in the process that they are forked from."""
    for module in (*_LIBRARIES, *(f"kinorb.campaign.jobs.{name}" for name in _FREQUENT_JOBS)):
        import_module(module)
    source_hash(*READING)
    layout = _read_layout(config_file)
    for wanted in layout.downloads_by_name.values():
        if wanted.role == "antex":
            with suppress(KinorbError, OSError):  # it may not have been fetched yet
                read_antex(wanted.path, layout.checksum_file(wanted).read_text())


def run_job(arguments: Sequence[str]) -> None:
    """Run the job that these words name: configuration file, MODULE.FUNCTION, files and values."""
    config_file, name, *words = arguments
    job, (module, function) = parse_arguments(_read_layout(config_file), words), name.split(".")
    try:
        getattr(import_module(f"kinorb.campaign.jobs.{module}"), function)(job)
    except InputError as error:
        _set_damaged_result_aside(job.layout, error)
        raise


@cache
def _read_layout(config_file: str) -> Layout:
    """Return the campaign's layout from the file in which Snakemake saved its configuration."""
    saved = json.loads(Path(config_file).read_bytes())
    return Layout(validated(json.loads(saved["config"])), Path(saved["results"]))


def _set_damaged_result_aside(layout: Layout, error: InputError) -> None:
    """If the file that could not be read is a result, rename it so that it is made anew."""
    path = Path(error.file)
    if path.is_relative_to(layout.results) and path not in layout.given_maps.values():
        with suppress(OSError):
            path.replace(f"{path}.damaged")
            raise KinorbError(f"{error}. Run again, and it is made anew")
