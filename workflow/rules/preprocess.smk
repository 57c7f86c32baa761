rule parse:
    """Turn one day of one product into arrays."""
    input:
        plan.parse_inputs,
    output:
        f"{WORK}/daily/{{owner}}/{{role}}/{{day}}.npz",
    log:
        f"{LOGS}/parse/{{owner}}/{{role}}/{{day}}.log",
    params:
        json=plan.parse_params,
    shell:
        "{JOB} campaign.stages.parse.parse {params.json:q} --{wildcards.role} {input:q} --out {output:q}"
        " > {log:q} 2>&1"


rule preprocess:
    """Screen an arc's tracks, with a margin into the neighbouring arcs."""
    input:
        plan.preprocess_inputs,
    output:
        f"{WORK}/tracks/{ARC}.npz",
    log:
        f"{LOGS}/preprocess/{ARC}.log",
    params:
        json=plan.preprocess_params,
    shell:
        "{JOB} campaign.stages.preprocess.preprocess {params.json:q} --observations {input:q}"
        " --out {output:q} > {log:q} 2>&1"
