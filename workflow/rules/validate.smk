rule compare:
    """An arc's differences from the reference orbit."""
    input:
        campaign.inputs("compare"),
    output:
        campaign.outputs("compare"),
    log:
        campaign.log("compare"),
    params:
        job=campaign.command("compare"),
    shell:
        "{params.job} > {log:q} 2>&1"


rule prepare_ranges:
    """Read a month's normal points, and locate their stations."""
    input:
        campaign.inputs("prepare_ranges"),
    output:
        campaign.outputs("prepare_ranges"),
    log:
        campaign.log("prepare_ranges"),
    params:
        job=campaign.command("prepare_ranges"),
    shell:
        "{params.job} > {log:q} 2>&1"


rule slr:
    """A month's laser ranging residuals, of one method or of the reference orbit."""
    input:
        campaign.inputs("slr"),
    output:
        campaign.outputs("slr"),
    log:
        campaign.log("slr"),
    params:
        job=campaign.command("slr"),
    shell:
        "{params.job} > {log:q} 2>&1"


rule kband:
    """A month's K-band residuals, arc by arc, of one method or of the reference orbits."""
    input:
        campaign.inputs("kband"),
    output:
        campaign.outputs("kband"),
    log:
        campaign.log("kband"),
    params:
        job=campaign.command("kband"),
    shell:
        "{params.job} > {log:q} 2>&1"
