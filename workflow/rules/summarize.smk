rule write_daily_sp3:
    """Join the arcs into an SP3 file a day."""
    input:
        expand(f"{RESULTS}/{ARC}/orbit.parquet", arc=list(plan.arcs), allow_missing=True),
    output:
        expand(
            f"{RESULTS}/{{method}}/{{satellite}}/daily/{{day}}.sp3",
            day=plan.days,
            allow_missing=True,
        ),
    log:
        f"{LOGS}/write_daily_sp3/{{method}}/{{satellite}}.log",
    params:
        json=plan.daily_sp3_params,
    shell:
        "{JOB} campaign.stages.daily_sp3.write_daily_sp3 {params.json:q} --orbits {input:q}"
        " --out {output:q} > {log:q} 2>&1"


rule summarize:
    """Gather the arcs into the campaign's tables."""
    input:
        unpack(plan.summary_inputs),
    output:
        multiext(f"{RESULTS}/arcs", ".parquet", ".csv"),
        multiext(f"{RESULTS}/slr_", "residuals.parquet", "stations.parquet"),
        f"{RESULTS}/monthly.parquet",
        report(f"{RESULTS}/monthly.csv", category="Tables"),
        directory(f"{RESULTS}/summary"),
    log:
        f"{LOGS}/summarize.log",
    params:
        json=plan.summary_params,
    shell:
        "{JOB} campaign.summarize.summarize {params.json:q} > {log:q} 2>&1"


rule write_report:
    """The figures and the page, from those tables alone."""
    input:
        rules.summarize.output,
    output:
        page=report(f"{RESULTS}/report.html", category="Report"),
        table=f"{RESULTS}/monthly.txt",
        figures=report(directory(f"{RESULTS}/figures"), patterns=["{name}.png"], category="Figures"),
    log:
        f"{LOGS}/write_report.log",
    params:
        json=plan.report_params,
    shell:
        "{JOB} campaign.stages.report.write_report {params.json:q} --out {output.page:q} > {log:q} 2>&1"
