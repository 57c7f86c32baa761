# A kinorb campaign: archives -> tracks -> orbits -> checks -> monthly report.
#
#   snakemake --cores 8                                 February 2008, as config/config.yaml has it
#   snakemake --cores 8 --configfile config/demo.yaml   one simulated day, offline

from snakemake.utils import min_version

min_version("9.14")


include: "workflow/rules/common.smk"


if not campaign.own_month:  # the Snakemake inside run_month finds its downloads made

    include: "workflow/rules/download.smk"


include: "workflow/rules/preprocess.smk"
include: "workflow/rules/solve.smk"
include: "workflow/rules/validate.smk"
include: "workflow/rules/summarize.smk"
include: "workflow/rules/cluster.smk"
include: "workflow/rules/earlier_names.smk"


rule tables:
    """Make every table and orbit, but no figures or pages."""
    input:
        # Each result is named, so that one that is deleted is made again.
        gathered(*RESULTS_OF_A_MONTH),
        inputs.of_campaign(*rules.write_daily_sp3.output),
        inputs.of_campaign(*rules.join_antenna_maps.output),
        inputs.if_arcs_are_submitted(rules.finish_arc.output.mark),
        rules.summarize.output,
        "results/<campaign>/downloads/checked",


rule all:
    """Make the tables, the orbits and the report."""
    default_target: True
    input:
        rules.tables.input,
        gathered(*PAGE_OF_A_MONTH),
        rules.write_report.output.page,
        rules.write_report.output.texts,
        rules.write_report.output.figures,
