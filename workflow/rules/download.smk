workflow.register_resource("downloads", 1)  # each job has its own connections


rule download:
    """Fetch a month's files. One that cannot be had gets a receipt that says so."""
    input:
        campaign.inputs("download"),
    output:
        campaign.outputs("download"),
    log:
        campaign.log("download"),
    localrule: True
    resources:
        downloads=1,
    params:
        job=campaign.command("download"),
    shell:
        "{params.job} > {log:q} 2>&1"


rule download_all:
    """Only fetch, for a machine that will be offline later."""
    input:
        campaign.downloads,


rule simulate_archive:
    """Write a synthetic archive under the real archives' names."""
    input:
        campaign.inputs("simulate_archive"),
    output:
        campaign.outputs("simulate_archive"),
    log:
        campaign.log("simulate_archive"),
    localrule: True
    params:
        job=campaign.command("simulate_archive"),
    shell:
        "{params.job} > {log:q} 2>&1"
