rule compare:
    """An arc's differences from the reference orbit."""
    input:
        orbit=f"{RESULTS}/{ARC}/orbit.parquet",
        reference=plan.reference_inputs,
    output:
        f"{RESULTS}/{ARC}/differences.parquet",
    log:
        f"{LOGS}/compare/{ARC}.log",
    params:
        json=plan.compare_params,
    shell:
        "{JOB} campaign.stages.compare.compare {params.json:q} --orbit {input.orbit:q}"
        " --reference {input.reference:q} --out {output:q} > {log:q} 2>&1"


rule prepare_ranges:
    """Read a month's normal points, and locate their stations."""
    input:
        unpack(plan.ranges_inputs),
    output:
        f"{WORK}/ranges/{{satellite}}/{{month}}.npz",
    log:
        f"{LOGS}/prepare_ranges/{{satellite}}/{{month}}.log",
    params:
        json=plan.ranges_params,
    shell:
        "{JOB} campaign.stages.slr.prepare_ranges {params.json:q} --normal_points {input.normal_points:q}"
        " --stations {input.stations:q} --eccentricities {input.eccentricities:q}"
        " --post_seismic {input.post_seismic:q} --ocean_loading {input.ocean_loading:q}"
        " --data_handling {input.data_handling:q} --out {output:q} > {log:q} 2>&1"


rule slr:
    """An arc's laser ranging residuals."""
    input:
        unpack(plan.slr_inputs),
        orbit=f"{RESULTS}/{ARC}/orbit.parquet",
    output:
        f"{WORK}/slr/{ARC}.npz",
    log:
        f"{LOGS}/slr/{ARC}.log",
    params:
        json=plan.slr_params,
    shell:
        "{JOB} campaign.stages.slr.range_arc {params.json:q} --orbit {input.orbit:q}"
        " --ranges {input.ranges:q} --attitude {input.attitude:q} --out {output:q} > {log:q} 2>&1"
