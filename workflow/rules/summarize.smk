MONTHS = len(campaign.layout.months)
PAGE, *TEXTS, FIGURES = campaign.outputs("write_report")


rule write_daily_sp3:
    """Join a month's arcs into files of one day."""
    input:
        campaign.inputs("write_daily_sp3"),
    output:
        campaign.outputs("write_daily_sp3"),
    log:
        campaign.log("write_daily_sp3"),
    params:
        job=campaign.command("write_daily_sp3"),
    shell:
        "{params.job} > {log:q} 2>&1"


rule write_one_day:
    """The same for a single file that is asked for by name."""
    input:
        campaign.inputs("write_one_day"),
    output:
        campaign.outputs("write_one_day"),
    log:
        campaign.log("write_one_day"),
    params:
        job=campaign.command("write_one_day"),
    shell:
        "{params.job} > {log:q} 2>&1"


rule summarize_month:
    """Gather a month's arcs into its tables and checks."""
    input:
        campaign.inputs("summarize_month"),
    output:
        campaign.outputs("summarize_month"),
    log:
        campaign.log("summarize_month"),
    params:
        job=campaign.command("summarize_month"),
    shell:
        "{params.job} > {log:q} 2>&1"


rule write_month_report:
    """The page of one of several months."""
    input:
        campaign.inputs("write_month_report"),
    output:
        campaign.outputs("write_month_report")[:-1],
        directory(campaign.outputs("write_month_report")[-1]),
    log:
        campaign.log("write_month_report"),
    threads: 4
    params:
        job=campaign.command("write_month_report"),
    shell:
        "{params.job} > {log:q} 2>&1"


rule summarize:
    """Gather the months into the campaign's tables."""
    input:
        campaign.inputs("summarize"),
    output:
        campaign.outputs("summarize")[:-1],
        report(campaign.outputs("summarize")[-1], category="Tables"),
    log:
        campaign.log("summarize"),
    resources:
        mem_mb=lambda wildcards, attempt: (1000 + 30 * MONTHS) * attempt,
        runtime=lambda wildcards, attempt: 15 * attempt,
    params:
        job=campaign.command("summarize"),
    shell:
        "{params.job} > {log:q} 2>&1"


rule write_report:
    """The figures and the page, from those tables alone."""
    input:
        campaign.inputs("write_report"),
    output:
        report(PAGE, category="Report"),
        TEXTS,
        report(directory(FIGURES), patterns=["{name}.png"], category="Figures"),
    log:
        campaign.log("write_report"),
    threads: 4 if MONTHS <= 12 else 1  # each holds its own copy of the tables
    resources:
        mem_mb=lambda wildcards, attempt: (1000 + 30 * MONTHS) * attempt,
        runtime=lambda wildcards, attempt: 15 * attempt,
    params:
        job=campaign.command("write_report"),
    shell:
        "{params.job} > {log:q} 2>&1"
