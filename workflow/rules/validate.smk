rule compare:
    """Compare an arc's orbit with the reference orbit."""
    input:
        orbit="results/<campaign>/{method}/{satellite}/{arc}/orbit.parquet",
        reference=daily("reference"),
    output:
        differences="results/<campaign>/{method}/{satellite}/{arc}/differences.parquet",
    log:
        "results/<campaign>/logs/compare/{method}/{satellite}/{arc}.log",
    group:
        ONE_ARC
    params:
        settings=settings("satellite", "span"),
        code=source_hash(*READING, "validate"),
        job=job("compare.compare"),
    shell:
        RUN_JOB


rule prepare_ranges:
    """Read a month's laser normal points, and locate their stations."""
    input:
        files=inputs.checksums(layout.laser_downloads, "satellite", "month"),
    output:
        points="results/<campaign>/months/{month}/ranging/{satellite}.npz",
    log:
        "results/<campaign>/logs/prepare_ranges/{month}/{satellite}.log",
    params:
        settings=settings(
            "reflector",
            "satellite.sp3_id",
            "laser.max_station_sigma_m",
            "span",
            "earth_orientation",
        ),
        code=source_hash(*READING, "validate"),
        job=job("laser.prepare_ranges"),
    shell:
        RUN_JOB


rule slr:
    """Compute a month's laser ranging residuals, of one method or of the reference orbit."""
    input:
        points=rules.prepare_ranges.output.points,
        orbits=each(rules.solve.output.orbit),
        reference=daily("reference"),
        attitude=daily("attitude"),
    output:
        residuals="results/<campaign>/months/{month}/ranging/{method}/{satellite}.npz",
    log:
        "results/<campaign>/logs/slr/{month}/{method}/{satellite}.log",
    params:
        settings=settings(
            "satellite",
            "reflector",
            "laser.min_elevation_deg",
            "series",
            "arc_hours",
            "span",
            "earth_orientation",
        ),
        code=source_hash(*READING, "validate"),
        job=job("laser.slr"),
    shell:
        RUN_JOB


rule kband:
    """Compute a month's K-band residuals arc by arc, of one method or of the reference orbits."""
    input:
        orbits=each(rules.solve.output.orbit, twins=True),
        reference=daily("reference", twins=True),
        ranges=daily("twin_ranges"),
    output:
        residuals="results/<campaign>/months/{month}/ranging/{method}/{satellite}-kband.parquet",
    log:
        "results/<campaign>/logs/kband/{month}/{method}/{satellite}.log",
    params:
        settings=settings("k_band", "satellite", "arc_hours", "span"),
        code=source_hash(*READING, "validate"),
        job=job("kband.kband"),
    shell:
        RUN_JOB
