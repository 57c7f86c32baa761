"""Run a month's rules in a Snakemake of their own."""

import json
import os
import subprocess
import sys

from kinorb.campaign.by_month import FLAGS, OWN_MONTH, list_files
from kinorb.campaign.job import Job
from kinorb.errors import KinorbError
from kinorb.pipeline.files import publish
from kinorb.project import project_folder

# The outer run holds the lock and calls the handlers, and a site's profile is meant for it alone.
_OPTIONS = ("--executor", "local", "--profile", "none", "--nolock", "--no-hooks")


def run_month(job: Job) -> None:
    """Run the month under kinorb's own default profile, and list the files that it then has."""
    month, handed = job["month"], json.loads(os.environ[FLAGS])
    # A submitted job sees all of its node's cores, unless the site binds it to its own.
    cores = min(int(job["threads"]), handed["cores"] or sys.maxsize)
    target = job.layout.results / "work" / month / "done"
    command = [sys.executable, "-m", "snakemake", str(target), "--cores", str(cores), *_OPTIONS]
    command += ["--workflow-profile", str(project_folder() / "workflow/profiles/default")]
    failed = subprocess.call([*command, *handed["words"]], env=os.environ | {OWN_MONTH: month})
    target.unlink(missing_ok=True)
    if failed:
        raise KinorbError(f"a job of {month} failed, as is shown above")
    publish({job.output["listing"][0]: list_files(job.layout, month).encode()})
