rule estimate_antenna_map:
    """A satellite's map for one month."""
    input:
        campaign.inputs("estimate_antenna_map"),
    output:
        campaign.outputs("estimate_antenna_map"),
    log:
        campaign.log("estimate_antenna_map"),
    params:
        job=campaign.command("estimate_antenna_map"),
    shell:
        "{params.job} > {log:q} 2>&1"


rule new_antenna_map:
    """Renews the maps that are older than their data: --forcerun new_antenna_map"""
    localrule: True


rule solve:
    """The orbit of one arc. One that cannot be solved gets empty tables with the reason."""
    input:
        campaign.inputs("solve"),
    output:
        campaign.outputs("solve"),
    log:
        campaign.log("solve"),
    params:
        job=campaign.command("solve"),
    shell:
        "{params.job} > {log:q} 2>&1"
