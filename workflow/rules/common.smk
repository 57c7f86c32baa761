from kinorb import process

process.end_quietly_on_interrupt()
process.tune_for_planning()

from kinorb.campaign.code_hash import ALL_STAGES, READING, source_hash
from kinorb.campaign.inputs import Inputs
from kinorb.campaign.run import Run

campaign = Run(workflow, config, rules)
inputs = Inputs(campaign)

# For `input`:
daily = inputs.daily  # daily("clocks"): the checksum files of the days that a job reads
each = inputs.each  # each(pattern): that file for each arc, method or satellite that a job covers
gathered = inputs.gathered  # the same, or the months' own outputs where each month is one job

# For `params`. Snakemake redoes a job whose `settings` or `code` has changed.
settings = inputs.settings  # settings("solver", "span"): those values; see campaign/parameters.py
job = campaign.job  # job("solve.solve"): the call of that function in kinorb/campaign/jobs/

# For `shell`:
RUN_JOB = (
    "{params.job} threads={threads} code={params.code} settings={params.settings:q} > {log:q} 2>&1"
)

# For `group`: under `cluster_unit: arc`, the jobs of a satellite's arc are one submission.
ONE_ARC = "{satellite}_{arc}" if config["cluster_unit"] == "arc" else None


pathvars:
    campaign=config["campaign"],


wildcard_constraints:
    method="|".join([*campaign.layout.methods, "reference"]),
    satellite="|".join(campaign.layout.satellites),
    arc=r"\d{4}-\d\d-\d\dT\d\d",
    day=r"\d{4}-\d\d-\d\d",
    month=r"\d{4}-\d\d",


rule check_downloads:
    """Fail the run if the hosts of a needed file did not answer. All else is still made."""
    input:
        downloads=inputs.all_downloads,
    output:
        mark=touch("results/<campaign>/downloads/checked"),
    log:
        "results/<campaign>/logs/check_downloads.log",
    localrule: True
    params:
        job=job("download.check_downloads"),
    shell:
        "{params.job} > {log:q} 2>&1"


rule download_all:
    """Only fetch, for a machine that will be offline later."""
    input:
        rules.check_downloads.output,


campaign.locate_results(rules.check_downloads.log[0])
layout = campaign.layout
