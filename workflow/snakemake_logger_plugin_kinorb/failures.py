"""The few lines that say which job failed, why, and where its log is."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

Fields = Mapping[str, Any]  # of a log record of Snakemake's

_LAST_LINES = 8
_LONGEST_LINE = 240
_MOST_LOGS_OF_A_GROUP = 3
_KINORB_ERROR = "kinorb: error:"

# Snakemake's message for a rule's failed command, which ends as Python's CalledProcessError does.
_FAILED_COMMAND = (
    r"(?s)RuleException:\nCalledProcessError[^\n]*\nCommand '(.*)' "
    r"(returned non-zero exit status \d+|died with [^\n]*)\."
)

# What Snakemake adds to the message of every cluster executor.
_CLUSTER_ADVICE = "For further error details see"


class StartedJob(NamedTuple):
    """What is kept of a job's start, because Snakemake's record of a failure does not tell it."""

    wildcards: dict[str, str]
    logs: list[str]  # the rule's own, without the cluster's
    folder: Path  # the working directory, to which the logs' paths are relative


class Failures:
    """Turns Snakemake's several records of a failure into one description, which is given once."""

    def __init__(self, jobs: Mapping[int, StartedJob]) -> None:
        self._jobs = jobs
        self._endings: dict[str, str] = {}  # how each failed command ended
        self._described: set[str] = set()
        self._reported_jobs: set[int] = set()  # whose present attempt is known to have failed

    def note_start(self, job_id: int) -> None:
        """Note that a job starts, so that a retry can fail anew."""
        self._reported_jobs.discard(job_id)

    def filter_message(self, message: str) -> str:
        """Return a message of Snakemake's, or "" if a failure's description takes its place."""
        if found := re.match(_FAILED_COMMAND, message):
            self._endings[found[1]] = found[2]
            return ""
        # Snakemake 9.14 follows the error of a `run:` with a traceback of its own, and tells of a
        # failed group only in words.
        if message.rstrip().endswith("SpawnedJobError"):
            return ""
        if message.startswith("Error in group"):
            return self._once([message])
        return message

    def describe_job(self, error: Fields) -> str:
        """Describe a failed job, or return "" if the same has been said already."""
        if error["jobid"] in self._reported_jobs:
            return ""
        self._reported_jobs.add(error["jobid"])
        if error["indent"] and not self._has_failed(error):  # another job of its group has
            return ""
        own_logs = self._started(error).logs
        cluster_logs = [log for log in error["log"] if log not in own_logs]
        return self._once(self._job_lines(error, cluster_logs))

    def describe_group(self, error: Fields) -> str:
        """Describe a failed group by the jobs that failed in it, or return "" if said already."""
        members = error["job_error_info"]
        self._reported_jobs.update(member["jobid"] for member in members)
        failed = [one for one in members if self._has_failed(one)]
        lines = [line for member in failed for line in self._job_lines(member, [])]
        cluster_lines = _cluster_lines(error["aux_logs"], lines)
        if failed:
            return self._once(lines + cluster_lines)

        # Snakemake does not say which job failed. The logs that were written last may tell.
        rules = ", ".join(sorted({member["rule_name"] for member in members}))
        lines = [f"Error in group {error['groupid']} (rules: {rules}):", *cluster_lines]
        logs = [log for member in members for log in self._logs(member) if read_log(log)]
        logs.sort(key=lambda log: log.stat().st_mtime)
        for log in logs[-_MOST_LOGS_OF_A_GROUP:]:
            lines += _log_lines(log)
        return self._once(lines)

    def _job_lines(self, error: Fields, cluster_logs: list[str]) -> list[str]:
        """Return a heading with the rule and its wildcards, and below it the cause and the logs."""
        wildcards = ", ".join(f"{k}={value}" for k, value in self._started(error).wildcards.items())
        job = f"{error['rule_name']} ({wildcards})" if wildcards else error["rule_name"]
        lines = [f"Error in rule {job}:"]
        logs = self._logs(error)
        for log in logs:
            lines += _log_lines(log)
        if (ending := self._ending(error)) and not self._has_logged_error(error):
            lines.append(f"  The command {ending}.")
        if message := (error["rule_msg"] or "").partition(_CLUSTER_ADVICE)[0].strip():
            lines += [f"  {_shorten(line)}" for line in message.splitlines()]
        lines += _cluster_lines(cluster_logs, lines)
        if not logs and not cluster_logs:
            lines.append("  The rule has no log; see what the job printed itself.")
        return lines

    def _started(self, error: Fields) -> StartedJob:
        return self._jobs.get(error["jobid"]) or StartedJob({}, error["log"], Path.cwd())

    def _logs(self, error: Fields) -> list[Path]:
        job = self._started(error)
        return [job.folder / log for log in job.logs]

    def _ending(self, error: Fields) -> str:
        """Return how the job's shell command ended, or "" if it is not known to have failed."""
        if own := (error["shellcmd"] or "").strip():
            for command, ending in self._endings.items():
                if command.strip().endswith(own):  # Snakemake puts shell options in front
                    return ending
        return ""

    def _has_failed(self, member: Fields) -> bool:
        """Tell whether a job of a failed group is known to have failed itself."""
        return bool(self._ending(member)) or self._has_logged_error(member)

    def _has_logged_error(self, error: Fields) -> bool:
        lines = (line for log in self._logs(error) for line in read_log(log))
        return any(line.startswith((_KINORB_ERROR, "Traceback (most")) for line in lines)

    def _once(self, lines: list[str]) -> str:
        text = "\n".join(lines)
        if text in self._described:  # as when a retry has failed in the same way
            return ""
        self._described.add(text)
        return text


def read_log(log: Path) -> list[str]:
    """Return a log's lines that are not blank, or none if it cannot be read."""
    try:
        return [line for line in log.read_text(errors="replace").splitlines() if line.strip()]
    except OSError:
        return []


def _log_lines(log: Path) -> list[str]:
    """Return a log's last lines and its path.

    Earlier errors of kinorb are shown too: a month's log goes on after one of its jobs has failed.
    """
    lines = read_log(log)
    if not lines:
        return [f"  Nothing was written to the log: {log}"]
    errors = [line for line in lines[:-_LAST_LINES] if _KINORB_ERROR in line]
    shown = [*errors[:_LAST_LINES], *lines[-_LAST_LINES:]]
    return [*(f"  {_shorten(line)}" for line in shown), f"  Log: {log}"]


def _cluster_lines(logs: list[str], shown: list[str]) -> list[str]:
    """Return the errors in the cluster's logs that are not shown yet, and the logs' paths.

    Such a log ends with Snakemake's own long account, so its last lines would not tell the cause.
    """
    lines = []
    for log in map(Path, logs):
        errors = [f"  {_shorten(line.strip())}" for line in read_log(log) if "error: " in line]
        new = [line for line in dict.fromkeys(errors) if line not in shown]
        lines += [*new[:_LAST_LINES], f"  The cluster's log: {log.absolute()}"]
    return lines


def _shorten(line: str) -> str:
    """Cut a long line short, unless it is an error of kinorb, which ends with the remedy."""
    if len(line) <= _LONGEST_LINE or _KINORB_ERROR in line:
        return line
    return f"{line[:_LONGEST_LINE]}..."
