# On a cluster, and for more than a year, each month is one job with a Snakemake of its own. Under
# `cluster_unit: arc`, a cluster gets each arc of each satellite as a submission instead.

RESULTS_OF_A_MONTH = [
    *rules.estimate_antenna_map.output,
    *rules.solve.output,
    *(rules.fit_dynamics.output if "reduced-dynamic" in layout.methods else []),
    *rules.compare.output,
    *rules.slr.output,
    *rules.kband.output,
    *rules.write_daily_sp3.output,
    *rules.summarize_month.output,
]
PAGE_OF_A_MONTH = list(rules.write_month_report.output) if len(layout.months) > 1 else []


rule run_month:
    """Run all of a month's rules after its downloads, in a Snakemake of their own."""
    input:
        downloads="results/<campaign>/downloads/{month}.done",
        due=inputs.if_month_has_changed,
    output:
        listing="results/<campaign>/months/{month}/made.json",
    log:
        "results/<campaign>/logs/run_month/{month}.log",
    threads: 4
    resources:
        mem_mb=lambda wildcards, attempt: 2000 * attempt,
        runtime=lambda wildcards, attempt: 30 * attempt,
    params:
        settings=settings("campaign_settings", "span", "days", "has_own_page", "earth_orientation"),
        code=source_hash(*ALL_STAGES),
        job=job("nested.run_month"),
    shell:
        RUN_JOB


rule one_month:
    """Make one month's results. This is the target of the Snakemake inside run_month."""
    input:
        each(*RESULTS_OF_A_MONTH, *PAGE_OF_A_MONTH),
    output:
        touch("results/<campaign>/work/{month}/done"),


rule finish_arc:
    """Wait for all methods of a satellite's arc, so that Snakemake submits them together."""
    input:
        each(rules.compare.output.differences),
    output:
        mark=touch("results/<campaign>/submitted/{satellite}/{arc}"),
    group:
        ONE_ARC
