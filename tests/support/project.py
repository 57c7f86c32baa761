"""A folder made by `kinorb init`, in which tests run Snakemake."""

import re
import subprocess
from collections import Counter
from pathlib import Path

import pandas as pd
import yaml

from benchmarks.common import KINORB, SNAKEMAKE
from kinorb.campaign.scaffold import write_project

REPOSITORY = Path(__file__).parents[2]
BOOKKEEPING = {"all", "tables", "check_downloads"}


class Project:
    def __init__(self, folder, **config):
        self.folder, self.config = folder, config
        write_project(folder)

    @property
    def results(self):
        return self.folder / "results" / self.config.get("campaign", "grace-2008-02")

    def command(self, *arguments):
        (self.folder / "test.yaml").write_text(yaml.safe_dump(self.config))
        return [SNAKEMAKE, "--configfile", "test.yaml", "--cores", "2", *map(str, arguments)]

    def run(self, command, fails=False):
        done = subprocess.run(
            command,
            cwd=self.folder,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            timeout=600,
        )
        assert bool(done.returncode) == fails, done.stdout[-6000:]
        return done.stdout

    def snakemake(self, *arguments, fails=False):
        """Run Snakemake. `jobs` then counts what ran or would run, also within the months."""
        before = set(self.folder.glob(".snakemake/log/*"))
        output = self.run(self.command(*arguments), fails)
        logs = set(self.folder.glob(".snakemake/log/*")) - before
        self.jobs = jobs("".join(path.read_text() for path in logs) or output)
        return output

    def planned(self, *arguments):
        """Return the jobs of a dry run, whose output is then in `plan`."""
        self.plan = self.tables("--dry-run", *arguments)
        return self.jobs

    def tables(self, *arguments, fails=False):
        """Run the campaign without the report, which takes longest."""
        return self.snakemake("tables", *arguments, fails=fails)

    def follow_advice(self, output, marker):
        """Run the command that the output suggests in the line with this marker."""
        (command,) = [line for line in output.splitlines() if marker in line]
        return self.run(["bash", "-c", f"PATH={Path(SNAKEMAKE).parent}:$PATH; {command}"])

    def kinorb(self, command, *arguments, fails=False):
        self.command()
        return self.run([KINORB, command, "--configfile", "test.yaml", *map(str, arguments)], fails)

    def frame(self, name):
        return pd.read_parquet(self.results / f"{name}.parquet")


def jobs(output):
    """Count how often each rule ran or would run, leaving out those that make no result."""
    names = re.findall(r"^(?:local)?rule (\w+):$", output, re.MULTILINE)
    return Counter(name for name in names if name not in BOOKKEEPING)


def written(project, pattern):
    """Return the time at which each matching result was written."""
    return {path: path.stat().st_mtime_ns for path in project.results.glob(pattern)}


def table_bytes(project):
    """Return the content of each table, except the list of downloads, which holds their times."""
    paths = [path for path in project.results.rglob("*.parquet") if path.stem != "downloads"]
    return {path.relative_to(project.results): path.read_bytes() for path in paths}
