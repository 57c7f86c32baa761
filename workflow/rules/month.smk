rule run_month:
    """All of a month's rules as one job: the unit of a long campaign, and of a cluster."""
    input:
        campaign.inputs("run_month"),
    output:
        campaign.outputs("run_month"),
    log:
        campaign.log("run_month"),
    threads: 4
    resources:
        mem_mb=lambda wildcards, attempt: 2000 * attempt,
        runtime=lambda wildcards, attempt: 30 * attempt,
    params:
        job=campaign.command("run_month"),
    shell:
        "{params.job} > {log:q} 2>&1"


rule one_month:
    """What the Snakemake inside that job is asked for."""
    input:
        campaign.own_month,
