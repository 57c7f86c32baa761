# Downloads lie in resources/ and are no rule's output, so Snakemake never deletes one. A checksum
# file stands for each. These jobs wait for the network, and so take a connection but no core.

from kinorb.campaign.snakemake_faults import priority_if_supported

CONNECTIONS = layout.config.download.connections
workflow.register_resource("connections", CONNECTIONS)


rule download_series:
    """Fetch the ANTEX and the GPS orbits and clocks first, and stop if too many are missing."""
    output:
        any_series=touch("results/<campaign>/downloads/series.checked"),
        this_series=touch(f"results/<campaign>/downloads/{layout.series}.checked"),
    log:
        "results/<campaign>/logs/download_series.log",
    localrule: True
    threads: 0
    resources:
        connections=CONNECTIONS,
    params:
        job=job("download.download_series"),
    shell:
        # Keep this rule free of inputs and changing params or text: see `Inputs.series_mark`.
        "{params.job} > {log:q} 2>&1"


rule download:
    """Fetch one file, and write the hash of its content, or why it is missing."""
    input:
        series=inputs.series_mark,
        due=inputs.if_download_is_due,
    output:
        checksum=update("results/<campaign>/checksums/{file}.txt"),
    log:
        "results/<campaign>/logs/download/{file}.log",
    priority: priority_if_supported(inputs.download_priority)
    localrule: True
    threads: 1 if layout.config.simulate else 0
    resources:
        connections=1,
    params:
        job=job("download.download", anew=inputs.is_fetch_forced),
    shell:
        "{params.job} > {log:q} 2>&1"


rule download_month:
    """Fetch all of a month's files at once, where each month is one job."""
    input:
        due=inputs.if_a_download_is_due,
    output:
        mark=touch("results/<campaign>/downloads/{month}.done"),
    log:
        "results/<campaign>/logs/download_month/{month}.log",
    localrule: True
    threads: 0
    resources:
        connections=CONNECTIONS,
    params:
        job=job("download.download_month", anew=inputs.is_fetch_forced),
    shell:
        "{params.job} > {log:q} 2>&1"
