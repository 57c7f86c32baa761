rule parse:
    """Turn one day of one product into arrays."""
    input:
        campaign.inputs("parse"),
    output:
        campaign.outputs("parse"),
    log:
        campaign.log("parse"),
    params:
        job=campaign.command("parse"),
    shell:
        "{params.job} > {log:q} 2>&1"


rule preprocess:
    """Screen an arc's tracks, with a margin into the neighbouring arcs."""
    input:
        campaign.inputs("preprocess"),
    output:
        campaign.outputs("preprocess"),
    log:
        campaign.log("preprocess"),
    params:
        job=campaign.command("preprocess"),
    shell:
        "{params.job} > {log:q} 2>&1"
