workflow.register_resource("connections", plan.config.download.connections)
NETWORK = plan.network_argument


rule download:
    """Fetch one file. If the archives lack it, it is empty and its receipt says so."""
    input:
        plan.download_inputs,
    output:
        f"{plan.resources}/{{file}}",
    log:
        f"{LOGS}/download/{{file}}.log",
    localrule: True
    resources:
        connections=1,
    params:
        json=plan.download_params,
    shell:
        "{JOB} campaign.stages.outside.download {params.json:q} {NETWORK:q} --out {output:q}"
        " 2>&1 | tee {log:q}"


rule download_all:
    """Only fetch, for a machine that will be offline later."""
    input:
        lambda wildcards: plan.download_paths,


if plan.config.simulate:

    rule simulate_archive:
        """Write a synthetic archive under the real archives' names."""
        output:
            f"{plan.simulated_archive}/README",
        log:
            f"{LOGS}/simulate_archive.log",
        localrule: True
        params:
            json=plan.simulate_params,
        shell:
            "{JOB} simulate.archive.simulate {params.json:q} --out {output:q} > {log:q} 2>&1"
