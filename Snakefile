# A kinorb campaign: archives -> daily tables -> tracks -> orbits -> checks -> monthly report.
#
#   snakemake --cores 8                                 February 2008, as config/config.yaml has it
#   snakemake --cores 8 --configfile config/demo.yaml   one simulated day, offline

from snakemake.utils import min_version

min_version("9.14")


include: "workflow/rules/common.smk"
include: "workflow/rules/download.smk"
include: "workflow/rules/preprocess.smk"
include: "workflow/rules/solve.smk"
include: "workflow/rules/validate.smk"
include: "workflow/rules/summarize.smk"


rule all:
    default_target: True
    input:
        f"{RESULTS}/report.html",
        expand(
            f"{RESULTS}/{{method}}/{{satellite}}/daily/{{day}}.sp3",
            method=list(plan.methods),
            satellite=list(plan.satellites),
            day=plan.days,
        ),
