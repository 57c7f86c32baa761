"""One call of Snakemake: its configuration, where its jobs run, and what they are told."""

import json
import os
import shlex
import sys
import uuid
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any

from kinorb.campaign import by_month, launcher
from kinorb.campaign.code_hash import digest
from kinorb.campaign.command_line import has_flag
from kinorb.campaign.config_files import DEFAULT_FILE, workflow_config
from kinorb.campaign.job import RUN_ID, as_arguments
from kinorb.campaign.layout import Layout
from kinorb.campaign.upkeep import require_writable
from kinorb.errors import KinorbError
from kinorb.pipeline.files import publish

Snakemake = Any  # one of its objects, which have no types
OWN_FOLDER = Path(".snakemake/kinorb")
_BEGUN_WITH = "KINORB_CONFIGURATIONS"  # their hashes, for each Snakemake that this one starts
_MOST_MONTHS_IN_A_GRAPH = 12  # a year is planned in about a minute


class Run:
    """What the rule files need to know of the configuration and of Snakemake's flags."""

    def __init__(self, workflow: Snakemake, config: dict[str, object], rules: Snakemake) -> None:
        self.workflow, self.rules = workflow, rules
        # Not by `configfile:`, which stops at a file in a Windows code page.
        given, default = workflow.config_settings, Path(workflow.basedir, DEFAULT_FILE)
        with errors_as_one_line():
            # A module without `config:` gets none, but the command line still counts.
            parsed, pairs = config or given.overwrite_config, given.config_args or ()
            self.layout = Layout(workflow_config(default, parsed, given.configfiles, pairs))
        config.update(self.layout.config.model_dump())  # for the user's own rules
        self.own_month = os.environ.get(by_month.OWN_MONTH, "")  # if it runs inside run_month
        self.is_outermost = workflow.is_main_process and not self.own_month
        # Written anew by each call. As an input, it makes a job run that Snakemake would skip.
        self.due_mark = OWN_FOLDER / f"{self.layout.config.campaign}.due"
        launcher.forget_server()

    def locate_results(self, log: str) -> None:
        """Take the campaign's folder from a rule's log file, which has a module's prefix.

        Then save the configuration for the jobs.
        """
        results = log.replace("<campaign>", self.layout.config.campaign).rpartition("/logs/")[0]
        self.layout = Layout(self.layout.config, Path(results))
        saved = {"config": self.layout.config.as_json(), "results": str(self.layout.results)}
        self.config_file = OWN_FOLDER / f"{digest(saved)}.json"
        if self.is_outermost:
            os.environ[_BEGUN_WITH] = f"{os.environ.get(_BEGUN_WITH, '')} {digest(saved)}"
            os.environ[RUN_ID] = run_id = uuid.uuid4().hex[:16]
            with errors_as_one_line():
                require_writable(OWN_FOLDER)
                publish({self.config_file: json.dumps(saved).encode()})
                publish({self.due_mark: run_id.encode()})
        elif digest(saved) not in os.environ.get(_BEGUN_WITH, digest(saved)):
            raise stop("the configuration has changed since the run began. Run again")

    def job(
        self, name: str, **options: Callable[[Mapping[str, str]], object]
    ) -> Callable[..., str]:
        """Return the param with the command that calls a function of campaign/jobs/ on its files.

        Each of the `options` is a function of the wildcards, and gives the job a further value.
        Snakemake does not record a param that takes input and output, so this one redoes nothing.
        """

        def command(
            wildcards: Mapping[str, str],
            input: Mapping[str, Sequence[str]],
            output: Mapping[str, Sequence[str]],
        ) -> str:
            values = dict(wildcards.items()) | {key: of(wildcards) for key, of in options.items()}
            files = as_arguments(values, input=input.items(), output=output.items())
            return shlex.join([*launcher.command(self.config_file), name, *map(str, files)])

        return command

    # Snakemake has the settings below only once it builds the graph.

    @property
    def plans_jobs(self) -> bool:
        """Whether this is a run, a dry run or --touch, rather than a listing or a drawing."""
        return self.workflow.execution_settings is not None

    @property
    def executes(self) -> bool:
        """Whether jobs are really run, unlike in a dry run or under --touch."""
        return self.plans_jobs and not (self.workflow.dryrun or self.workflow.touch)

    @property
    def is_on_cluster(self) -> bool:
        """Whether jobs are submitted to a cluster or, in a dry run, would be."""
        workflow = self.workflow
        if not self.plans_jobs or self.own_month:
            return False
        # A dry run has its own executor, and keeps only this trace of the one that was named.
        has_nodes = workflow.execution_settings.use_threads and workflow.resource_settings.nodes
        would_submit = workflow.dryrun and has_nodes
        return bool(workflow.non_local_exec or workflow.remote_exec or would_submit)

    @property
    def submits_arcs(self) -> bool:
        """Whether each arc is a submission to a cluster, by `cluster_unit: arc`."""
        return self.layout.config.cluster_unit == "arc" and self.is_on_cluster

    @cached_property
    def is_by_month(self) -> bool:
        """Whether each month is one job. It is not for flags that list, touch or delete files."""
        is_long = len(self.layout.months) > _MOST_MONTHS_IN_A_GRAPH
        if not self.plans_jobs:
            return is_long and bool(self.workflow.dag_settings.print_dag_as or has_flag("--unlock"))
        if self.own_month or self.workflow.touch or self.submits_arcs:
            return False
        return is_long or self.is_on_cluster

    def name_of(self, rule: str) -> str:
        """Return the name that one of kinorb's rules has here, as a module may rename it."""
        return str(getattr(self.rules, rule).rule.name)

    @cached_property
    def forced(self) -> set[str]:
        """The rules and files that --forcerun names."""
        return set(map(str, self.workflow.dag_settings.forcerun))

    def forces(self, rule: str) -> bool:
        """Return whether --forcerun names one of kinorb's rules."""
        return self.name_of(rule) in self.forced

    @cached_property
    def rules_within_months(self) -> set[str]:
        """The rules that download_month and run_month stand for."""
        rules = (rule for rule in self.workflow.rules if rule.has_wildcards())
        names = {rule.name for rule in rules if rule.params.get("job")}
        of_campaign = ("download_month", "run_month", "join_antenna_maps")
        return names - set(map(self.name_of, of_campaign))

    @cached_property
    def forced_within_months(self) -> set[str]:
        """The rules that each month's own Snakemake is to force."""
        forced = (self.forced & self.rules_within_months) - {self.name_of("download")}
        if self.forces("new_antenna_map"):
            forced.add(self.name_of("estimate_antenna_map"))
        return forced


def say(text: str) -> None:
    """Print a line for the user among Snakemake's own, on the standard error stream."""
    print(text, file=sys.stderr, flush=True)


def stop(cause: object) -> SystemExit:
    """Return the exception that ends Snakemake with one line of error.

    Snakemake would show any other exception from an input function as a fault of the code.
    """
    return SystemExit(f"kinorb: error: {cause}")


@contextmanager
def errors_as_one_line() -> Iterator[None]:
    """Turn a `KinorbError` into the end of Snakemake, with its message and no traceback."""
    try:
        yield
    except KinorbError as error:
        raise stop(error) from None
