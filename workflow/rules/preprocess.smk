rule preprocess:
    """Screen an arc's observations into tracks, with a margin into the neighbouring arcs."""
    input:
        observations=daily("observations"),
    output:
        tracks="results/<campaign>/work/tracks/{method}/{satellite}/{arc}.npz",
    log:
        "results/<campaign>/logs/preprocess/{method}/{satellite}/{arc}.log",
    group:
        ONE_ARC
    params:
        settings=settings("screening", "solver.margin_s", "satellite", "span"),
        code=source_hash(*READING, "preprocess"),
        job=job("preprocess.preprocess"),
    shell:
        RUN_JOB
