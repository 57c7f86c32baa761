rule estimate_antenna_map:
    """Estimate a satellite's antenna map for a month, from its first `antenna_map_arcs` arcs."""
    input:
        observations=daily("observations", for_map=True),
        orbits=daily("orbits", for_map=True),
        clocks=daily("clocks", for_map=True),
        antex=daily("antex", for_map=True),
        biases=daily("biases", for_map=True),
        gps_attitude=daily("gps_attitude", for_map=True),
        attitude=daily("attitude", for_map=True),
        due=inputs.if_map_is_forced,
    output:
        map="results/<campaign>/{method}/{satellite}/antenna_maps/{month}.atx",
    log:
        "results/<campaign>/logs/estimate_antenna_map/{month}/{method}/{satellite}.log",
    params:
        settings=settings(
            "screening",
            "solver",
            "satellite",
            "series",
            "arc_hours",
            "map_span",
            "earth_orientation",
        ),
        code=source_hash(*READING, "preprocess", "solve"),
        job=job("antenna_map.estimate_antenna_map"),
    shell:
        RUN_JOB


rule solve:
    """Solve the orbit of one arc. One that cannot be solved gets empty tables with the reason."""
    input:
        tracks=rules.preprocess.output.tracks,
        orbits=daily("orbits"),
        clocks=daily("clocks"),
        antex=daily("antex"),
        biases=daily("biases"),
        gps_attitude=daily("gps_attitude"),
        attitude=daily("attitude"),
        antenna_map=inputs.antenna_map,
    output:
        orbit="results/<campaign>/{method}/{satellite}/{arc}/orbit.parquet",
        residuals="results/<campaign>/{method}/{satellite}/{arc}/residuals.parquet",
        dropped="results/<campaign>/{method}/{satellite}/{arc}/dropped.parquet",
        covariance="results/<campaign>/{method}/{satellite}/{arc}/covariance.parquet",
        sp3="results/<campaign>/{method}/{satellite}/{arc}/orbit.sp3",
    log:
        "results/<campaign>/logs/solve/{method}/{satellite}/{arc}.log",
    wildcard_constraints:
        method="|".join(layout.kinematic_methods),
    group:
        ONE_ARC
    params:
        settings=settings("solver", "satellite", "series", "given_map", "span", "earth_orientation"),
        code=source_hash(*READING, "preprocess", "solve"),
        job=job("solve.solve"),
    shell:
        RUN_JOB


rule fit_dynamics:
    """Fit the reduced-dynamic orbit of one arc to its `refined` solution, and compare the two."""
    input:
        orbit="results/<campaign>/refined/{satellite}/{arc}/orbit.parquet",
        residuals="results/<campaign>/refined/{satellite}/{arc}/residuals.parquet",
        dropped="results/<campaign>/refined/{satellite}/{arc}/dropped.parquet",
        covariance="results/<campaign>/refined/{satellite}/{arc}/covariance.parquet",
        gravity=inputs.checksums(layout.gravity_downloads),
    output:
        orbit="results/<campaign>/reduced-dynamic/{satellite}/{arc}/orbit.parquet",
        residuals="results/<campaign>/reduced-dynamic/{satellite}/{arc}/residuals.parquet",
        dropped="results/<campaign>/reduced-dynamic/{satellite}/{arc}/dropped.parquet",
        check="results/<campaign>/reduced-dynamic/{satellite}/{arc}/check.parquet",
        sp3="results/<campaign>/reduced-dynamic/{satellite}/{arc}/orbit.sp3",
    log:
        "results/<campaign>/logs/fit_dynamics/{satellite}/{arc}.log",
    group:
        ONE_ARC
    params:
        settings=settings("span", "earth_orientation"),
        code=source_hash(*READING, "preprocess", "solve", "dynamics", "validate"),
        job=job("dynamic.fit_dynamics"),
    shell:
        RUN_JOB
