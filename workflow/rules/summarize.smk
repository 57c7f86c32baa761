from kinorb.campaign.jobs.daily import SUFFIXES
from kinorb.report.names import TABLE_NAMES

OTHER_TABLES = [f"{name}.parquet" for name in TABLE_NAMES if name != "monthly"]
TEXTS = ["summary.txt", "monthly.txt", "checks.txt"]
EXPORTS = [SUFFIXES[name] for name in layout.config.export]
MAPPED = [owner for owner in layout.solutions() if layout.makes_map(*owner)]


rule write_daily_sp3:
    """Join the arcs' orbits into files of one day."""
    input:
        orbits=gathered(rules.solve.output.orbit),
    output:
        plain="results/<campaign>/{method}/{satellite}/daily/{day}.sp3",
        exports=expand(
            "results/<campaign>/{method}/{satellite}/daily/{day}{name}",
            name=EXPORTS,
            allow_missing=True,
        ),
    log:
        "results/<campaign>/logs/write_daily_sp3/{method}/{satellite}/{day}.log",
    localrule: True
    params:
        settings=settings("export", "span"),
        code=source_hash(*READING, "validate"),
        job=job("daily.write_daily_sp3"),
    shell:
        RUN_JOB


rule join_antenna_maps:
    """Join a satellite's antenna maps of all months into one ANTEX file."""
    input:
        maps=gathered(rules.estimate_antenna_map.output.map),
    output:
        map="results/<campaign>/{method}/{satellite}/antenna_map.atx",
    log:
        "results/<campaign>/logs/join_antenna_maps/{method}/{satellite}.log",
    wildcard_constraints:
        satellite="|".join(satellite for _, satellite in MAPPED) or "(?!)",
    localrule: True
    params:
        settings=settings("span"),
        code=source_hash(*READING),
        job=job("gather.join_antenna_maps"),
    shell:
        RUN_JOB


rule summarize_month:
    """Gather a month's arcs into its tables and checks."""
    input:
        orbits=each(rules.solve.output.orbit),
        residuals=each(rules.solve.output.residuals),
        differences=each(rules.compare.output.differences),
        antenna_maps=each(rules.estimate_antenna_map.output.map),
        slr=each(rules.slr.output.residuals),
        kband=each(rules.kband.output.residuals),
        downloads=inputs.checksums(layout.downloads_of, "month"),
    output:
        monthly="results/<campaign>/months/{month}/monthly.parquet",
        tables=expand(
            "results/<campaign>/months/{month}/{name}", name=OTHER_TABLES, allow_missing=True
        ),
        csv=[
            "results/<campaign>/months/{month}/arcs.csv",
            "results/<campaign>/months/{month}/monthly.csv",
        ],
    log:
        "results/<campaign>/logs/summarize_month/{month}.log",
    params:
        settings=settings("laser", "slr", "span", "earth_orientation"),
        code=source_hash(*READING, "validate", "report"),
        job=job("month.summarize_month"),
    shell:
        RUN_JOB


rule write_month_report:
    """Draw the figures and write the page of one of several months."""
    input:
        tables=rules.summarize_month.output,
    output:
        page="results/<campaign>/months/{month}/report.html",
        texts=expand("results/<campaign>/months/{month}/{name}", name=TEXTS, allow_missing=True),
        figures=directory("results/<campaign>/months/{month}/figures"),
    log:
        "results/<campaign>/logs/write_month_report/{month}.log",
    threads: 4
    params:
        settings=settings(),
        code=source_hash(*READING, "validate", "report"),
        job=job("report.write_report"),
    shell:
        RUN_JOB


rule summarize:
    """Gather the months into the campaign's tables."""
    input:
        months=gathered(rules.summarize_month.output.monthly),
        tables=gathered(*rules.summarize_month.output),
        days=gathered(*rules.write_daily_sp3.output),
        shared_days=inputs.of_campaign(*rules.write_daily_sp3.output),
        antenna_maps=inputs.of_campaign(rules.join_antenna_maps.output.map),
    output:
        monthly="results/<campaign>/monthly.parquet",
        tables=expand("results/<campaign>/{name}", name=OTHER_TABLES),
        csv=[
            "results/<campaign>/arcs.csv",
            report("results/<campaign>/monthly.csv", category="Tables"),
        ],
    log:
        "results/<campaign>/logs/summarize.log",
    resources:
        mem_mb=lambda wildcards, attempt: 1500 * attempt,
        runtime=lambda wildcards, attempt: 15 * attempt,
    params:
        settings=settings("arc_hours", "span"),
        code=source_hash(*READING, "validate", "report"),
        job=job("gather.summarize"),
    shell:
        RUN_JOB


rule write_report:
    """Draw the campaign's figures and write its page, from the tables alone."""
    input:
        tables=rules.summarize.output,
    output:
        page=report("results/<campaign>/report.html", category="Report"),
        texts=expand("results/<campaign>/{name}", name=TEXTS),
        figures=report(
            directory("results/<campaign>/figures"), patterns=["{name}.png"], category="Figures"
        ),
    log:
        "results/<campaign>/logs/write_report.log",
    threads: 4 if len(layout.months) <= 12 else 1  # each holds its own copy of the tables
    resources:
        mem_mb=lambda wildcards, attempt: 1500 * attempt,
        runtime=lambda wildcards, attempt: 15 * attempt,
    params:
        settings=settings(),
        code=source_hash(*READING, "validate", "report"),
        job=job("report.write_report"),
    shell:
        RUN_JOB
