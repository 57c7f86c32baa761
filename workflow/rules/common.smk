from pathlib import Path

from snakemake.exceptions import WorkflowError

from kinorb.campaign import launcher
from kinorb.campaign.config import validated
from kinorb.campaign.plan import Plan
from kinorb.errors import KinorbError

try:
    plan = Plan(validated(config, workflow.config_settings.configfiles))
except KinorbError as error:
    raise WorkflowError(str(error)) from None

RESULTS, WORK, LOGS = plan.results, plan.work, plan.logs
ARC = "{method}/{satellite}/{arc}"
JOB = launcher.command()
servers = []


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
