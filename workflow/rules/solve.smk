rule new_antenna_map:
    """Asks for a map: snakemake --cores 8 --forcerun new_antenna_map

    A rule of its own, because Snakemake overlooks the changed params of a job, and that it is
    forced, whenever one of its `ancient` inputs is about to be remade.
    """
    output:
        MAP_REQUEST,
    log:
        f"{LOGS}/new_antenna_map/{{method}}/{{satellite}}.log",
    localrule: True
    params:
        json=plan.map_params,
    shell:
        "printf %s {params.json:q} > {output:q} 2> {log:q}"


rule estimate_antenna_map:
    """One map a satellite. Its data is `ancient`, so a changed day does not redo the month."""
    input:
        MAP_REQUEST,
        map_inputs,
    output:
        f"{RESULTS}/{{method}}/{{satellite}}/antenna_map.atx",
    log:
        f"{LOGS}/estimate_antenna_map/{{method}}/{{satellite}}.log",
    params:
        json=plan.map_params,
    shell:
        "{JOB} campaign.stages.solve.estimate_antenna_map {params.json:q} --out {output:q} > {log:q} 2>&1"


rule solve:
    """The orbit of one arc. One that cannot be solved gets empty tables with the reason."""
    input:
        unpack(plan.solve_inputs),
    output:
        orbit=f"{RESULTS}/{ARC}/orbit.parquet",
        residuals=f"{RESULTS}/{ARC}/residuals.parquet",
        dropped=f"{RESULTS}/{ARC}/dropped.parquet",
        sp3=f"{RESULTS}/{ARC}/orbit.sp3",
    log:
        f"{LOGS}/solve/{ARC}.log",
    params:
        json=plan.solve_params,
    shell:
        "{JOB} campaign.stages.solve.solve {params.json:q} --tracks {input.tracks:q}"
        " --orbits {input.orbits:q} --clocks {input.clocks:q} --antex {input.antex:q}"
        " --attitude {input.attitude:q} --antenna_map {input.antenna_map:q}"
        " --out {output.orbit:q} > {log:q} 2>&1"
