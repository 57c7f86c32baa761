from pathlib import Path

from snakemake.exceptions import WorkflowError

from kinorb.campaign import launcher
from kinorb.campaign.config import layered
from kinorb.campaign.plan import Plan
from kinorb.errors import KinorbError

# Not by `configfile:`, which stops at a file in a Windows code page.
given = workflow.config_settings.configfiles
try:
    plan = Plan(layered([Path(workflow.basedir, "config/config.yaml")], config, given))
except KinorbError as error:
    raise WorkflowError(str(error)) from None

RESULTS, WORK, LOGS = plan.results, plan.work, plan.logs
ARC = "{method}/{satellite}/{arc}"
JOB = launcher.command()
MAP_REQUEST = f"{WORK}/map_requests/{{method}}/{{satellite}}.json"
servers = []


def map_inputs(wildcards):
    paths = plan.map_inputs(wildcards)
    return paths if plan.map_is_provisional(wildcards) else ancient(paths)


wildcard_constraints:
    method="|".join(plan.methods),
    satellite="|".join(plan.satellites),
    owner="|".join([*plan.satellites, plan.series]),
    role=r"[a-z]+",
    arc=r"\d{4}-\d\d-\d\dT\d\d",
    day=r"\d{4}-\d\d-\d\d",
    month=r"\d{4}-\d\d",


onstart:
    if not workflow.non_local_exec:
        servers.append(launcher.start_server())


onsuccess:
    # A run that was asked for the report ends by showing it; one for other targets does not.
    if any(job.rule.name == "all" for job in workflow.dag.jobs):
        print(Path(RESULTS, "monthly.txt").read_text(encoding="utf-8"))
        print(f"Report: {Path(RESULTS, 'report.html').resolve()}")
