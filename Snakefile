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
include: "workflow/rules/month.smk"


rule all:
    default_target: True
    input:
        campaign.report,
