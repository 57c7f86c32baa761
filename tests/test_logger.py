"""The logger plugin, on toy workflows."""

import re
import subprocess
import sys

import pytest

from snakemake_logger_plugin_kinorb.failures import Failures, StartedJob

pytestmark = pytest.mark.snakemake
FAILING = r"""
rule all:
    input: "fetched", "greeted", "grace-a.orbit", "bare", "piped", "computed"

rule download:
    output: touch("fetched")
    log: "results/toy/logs/download/clocks.log"
    shell: "(echo 3 MB; echo 'kinorb: warning: a clock file is missing') > {log}"

rule greet:
    output: temp(touch("greeted"))
    message: "Greeting the user"
    shell: "true"

rule solve:
    input: "fetched"
    output: "{satellite}.orbit"
    log: "logs/{satellite}.log"
    retries: 1
    shell: "(seq 100; echo 'kinorb: error: no epoch is usable') > {log}; exit 1 # SHELL TEXT"

rule without_log:
    output: "bare"
    shell: "echo own words >&2; exit 3 # SHELL TEXT"

rule produce:
    output: pipe("pipe")
    log: "logs/produce.log"
    shell: "echo produced > {log}; echo 1 > {output}"

rule consume:
    input: "pipe"
    output: "piped"
    log: "logs/consume.log"
    shell: "cat {input} > /dev/null; echo cannot digest > {log}; exit 4 # SHELL TEXT"

rule compute:
    output: "computed"
    run: 1 / 0
"""

# The line is that of snakemake-executor-plugin-slurm 2.8.
SUBMITTING = """
onstart:
    logger.info("Job 0 has been submitted with SLURM jobid 4711 (log: 4711.log).")

rule one:
    output: touch("one")
"""


def run_snakemake(folder, snakefile, *flags):
    (folder / "Snakefile").write_text(snakefile)
    command = [sys.executable, "-m", "snakemake", "--logger", "kinorb", "--cores", "4", *flags]
    command += ["--scheduler", "greedy"]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=120)


@pytest.fixture(scope="module")
def failed_run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("failing").resolve()
    flags = "--keep-going", "--show-failed-logs", "--force-use-threads"
    done = run_snakemake(folder, FAILING, *flags)
    assert done.returncode == 1
    return folder, done.stderr


def failure_of(rule, output):
    """Return the lines of the one description of a rule's failure."""
    (found,) = re.findall(rf"(?m)^Error in rule {rule}\b.*\n(?:  .*\n)*", output)
    return [line.strip() for line in found.splitlines()]


def test_a_failed_job_is_shown_once_with_its_wildcards_last_lines_and_log(failed_run):
    folder, output = failed_run
    assert failure_of("solve", output) == [
        "Error in rule solve (satellite=grace-a):",
        *map(str, range(94, 101)),
        "kinorb: error: no epoch is usable",
        f"Log: {folder}/logs/grace-a.log",
    ]


def test_the_shell_command_is_only_in_snakemakes_own_log(failed_run):
    folder, output = failed_run
    (log,) = folder.glob(".snakemake/log/*")
    assert "SHELL TEXT" in log.read_text()
    assert "SHELL TEXT" not in output
    assert f"Snakemake's log: {log}" in output


def test_a_rule_without_a_log_shows_its_own_words_and_its_status_or_exception(failed_run):
    output = failed_run[1]
    assert "own words" in output
    assert failure_of("without_log", output)[1] == "The command returned non-zero exit status 3."
    assert output.count("division by zero") == 1
    assert failure_of("compute", output)[0] == "Error in rule compute:"


def test_of_a_failed_group_only_the_job_that_failed_is_shown(failed_run):
    folder, output = failed_run
    assert failure_of("consume", output)[1:3] == [
        "cannot digest",
        f"Log: {folder}/logs/consume.log",
    ]
    assert "produce" not in output


def test_a_rules_message_and_a_downloads_warning_are_passed_on(failed_run):
    lines = failed_run[1].splitlines()
    assert {"Greeting the user", "kinorb: warning: a clock file is missing"} <= set(lines)
    assert "3 MB" not in lines


def test_a_sound_run_shows_its_progress_and_unknown_lines_and_nothing_else(tmp_path):
    *lines, last = run_snakemake(tmp_path, SUBMITTING).stderr.splitlines()
    assert sorted(lines) == [
        "1 of 1 job done",
        "Job 0 has been submitted with SLURM jobid 4711 (log: 4711.log).",
        "Jobs to run: 1",
    ]
    assert last.startswith("Snakemake's log: ")


def test_debug_dag_gets_snakemakes_own_output(tmp_path):
    assert "localrule one:" in run_snakemake(tmp_path, SUBMITTING, "--debug-dag").stderr


def submitted_job(folder, number, rule, log_text):
    """Return a job's start, and the fields of Snakemake's record of its failure."""
    (folder / f"{rule}.log").write_text(log_text)
    fields = {"jobid": number, "rule_name": rule, "rule_msg": None, "shellcmd": rule}
    fields |= {"indent": False, "log": [f"{rule}.log"]}
    return StartedJob({"arc": "1"}, [f"{rule}.log"], folder), fields


def test_a_failed_submission_shows_an_early_error_and_what_the_cluster_says(tmp_path):
    cause, limit = (
        "kinorb: error: no orbits",
        "slurmstepd: error: JOB 7 CANCELLED DUE TO TIME LIMIT",
    )
    started, error = submitted_job(tmp_path, 1, "month", cause + "\ngoing on" * 20)
    cluster_log = tmp_path / "7.log"
    cluster_log.write_text(f"{cause}\n{limit}\n    input: {'file, ' * 200}\n")
    error["log"].append(str(cluster_log))
    error["rule_msg"] = "SLURM-job '7' failed. For further error details see the cluster/cloud log"
    lines = failure_of("month", Failures({1: started}).describe_job(error) + "\n")
    assert [line for line in lines[1:] if line != "going on"] == [
        cause,
        f"Log: {tmp_path}/month.log",
        "SLURM-job '7' failed.",
        limit,
        f"The cluster's log: {cluster_log}",
    ]


@pytest.mark.parametrize(
    ("last_line", "heading"),
    [
        ("kinorb: error: no orbits", "Error in rule solve (arc=1):"),
        ("Killed", "Error in group arc (rules: preprocess, solve):"),
    ],
)
def test_a_submitted_group_is_described_by_its_logs_and_only_once(tmp_path, last_line, heading):
    first, sound = submitted_job(tmp_path, 1, "preprocess", "ok")
    second, failed = submitted_job(tmp_path, 2, "solve", last_line)
    failures = Failures({1: first, 2: second})
    group = {"groupid": "arc", "aux_logs": [], "job_error_info": [sound, failed]}
    lines = failures.describe_group(group).splitlines()
    assert (lines[0], lines[-2]) == (heading, f"  {last_line}")
    assert [failures.describe_job(sound), failures.describe_job(failed)] == ["", ""]
