"""What a rule hands to its job, and how that is written on a command line."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from kinorb.archives.sources import Download
from kinorb.campaign.code_hash import digest
from kinorb.campaign.layout import Layout

NamedFiles = Mapping[str, Sequence[Path]]
RUN_ID = "KINORB_RUN"  # the environment variable that tells one run of Snakemake from the next


@dataclass(frozen=True)
class Job:
    """One job's campaign, values and files. `job["arc"]` gives a value."""

    layout: Layout
    values: Mapping[str, str]  # the wildcards; for most rules also `threads`, `settings`, `code`
    input: NamedFiles
    output: NamedFiles

    def __getitem__(self, name: str) -> str:
        return self.values[name]

    @property
    def folder(self) -> Path:
        """The folder of the job's first output."""
        return next(iter(self.output.values()))[0].parent

    @property
    def made_with(self) -> str:
        """The hash of the rule's settings and code, for the metadata of its tables."""
        return digest(self["settings"], self["code"])

    @property
    def run_id(self) -> str:
        """The name of this run of Snakemake, which all of its jobs share."""
        return os.environ.get(RUN_ID, "")

    def inputs(self, name: str, *folders: str) -> list[Path]:
        """Return the files of the rule's input `name` that lie within all of these folders.

        The folders are names such as a method's, a satellite's or an arc's.
        """
        return [path for path in self.input.get(name, ()) if set(folders) <= set(path.parts[-4:])]

    def read_checksum(self, wanted: Download) -> str:
        """Return the text of a download's checksum file, which must be among the job's inputs.

        A job that read a download without its rule's knowledge could go stale.
        """
        if (path := self.layout.checksum_file(wanted)) not in self._all_inputs:
            raise LookupError(f"{path} is no input of this job's rule")
        return path.read_text()

    @cached_property
    def _all_inputs(self) -> set[Path]:
        return {path for paths in self.input.values() for path in paths}


def as_arguments(
    values: Mapping[str, object], **sides: Iterable[tuple[str, str | Sequence[str]]]
) -> list[str]:
    """Write a job as the words: --input NAME PATH... --output NAME PATH... -- KEY=VALUE..."""
    words = []
    for side, named in sides.items():
        for name, paths in named:
            words += [f"--{side}", name, *([paths] if isinstance(paths, str) else paths)]
    return [*words, "--", *(f"{name}={value}" for name, value in values.items())]


def parse_arguments(layout: Layout, words: Sequence[str]) -> Job:
    """Read a job from the words that `as_arguments` wrote."""
    end_of_files = words.index("--")
    groups: list[list[str]] = []
    for word in words[:end_of_files]:
        if word in ("--input", "--output"):
            groups.append([])
        groups[-1].append(word)
    inputs, outputs = (
        {name: list(map(Path, paths)) for flag, name, *paths in groups if flag == side}
        for side in ("--input", "--output")
    )
    values = dict(pair.split("=", 1) for pair in words[end_of_files + 1 :])
    return Job(layout, values, inputs, outputs)
