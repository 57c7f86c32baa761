"""Run each month as one job: the flags that reach into it, and what makes it run again.

Years of arcs are too many jobs to plan at once, and on a cluster each of them would start
Snakemake anew. So there the month is the unit, unless `cluster_unit` says otherwise.
"""

import json
import os
import re
from collections.abc import Collection, Iterable
from pathlib import Path
from typing import Any

from kinorb.campaign.checksums import read_if_there
from kinorb.campaign.layout import Layout
from kinorb.campaign.upkeep import results_of_month
from kinorb.errors import KinorbError

# Environment variables, which reach a cluster's nodes too.
OWN_MONTH = "KINORB_MONTH"  # tells a month's own Snakemake which month it runs
FLAGS = "KINORB_MONTH_FLAGS"  # the flags for it
_FILE_OF_A_MONTH = re.compile(r"/(checksums|months|daily|antenna_maps|work|[\d-]+T\d\d)/")


def refuse_unreachable_flags(workflow: Any, inner_rules: Collection[str]) -> None:
    """Raise `KinorbError` if a flag names a rule or file within the months and cannot reach it."""
    graph, resources = workflow.dag_settings, workflow.resource_settings
    names_by_flag: dict[str, Iterable[object]] = {
        "--until": graph.until,
        "--omit-from": graph.omit_from,
        "--allowed-rules": graph.allowed_rules,
        "--set-threads": resources.overwrite_threads,
        "--set-resources": resources.overwrite_resources,
        "--prioritize": workflow.scheduling_settings.prioritytargets,
        "--groups": workflow.group_settings.overwrite_groups,
        "--consider-ancient": workflow.workflow_settings.consider_ancient,
        "--batch": [graph.batch.rulename] if graph.batch else [],
        "--forcerun": [name for name in graph.forcerun if "/" in str(name)],
    }
    for flag, names in names_by_flag.items():
        for name in sorted(map(str, names or ())):
            if name in inner_rules or _FILE_OF_A_MONTH.search(name):
                raise KinorbError(
                    f"{flag} {name} cannot be followed: here each month is one job, run_month. "
                    "Name that rule, set `cluster_unit: arc` on a cluster, or run up to a year on "
                    "one machine"
                )


def hand_flags_over(workflow: Any, forced_rules: Collection[str]) -> None:
    """Put the flags for each month's own Snakemake into the environment."""
    graph, execution = workflow.dag_settings, workflow.execution_settings
    options = {
        "--configfile": list(map(str, workflow.config_settings.configfiles)),
        "--config": list(workflow.config_settings.config_args or ()),
        "--forcerun": sorted(forced_rules),
        "--rerun-triggers": [one.item_to_choice() for one in graph.rerun_triggers],
    }
    switches = {
        "--forceall": graph.forceall,
        "--printshellcmds": workflow.output_settings.printshellcmds,
        "--verbose": workflow.output_settings.verbose,
        "--keep-incomplete": execution.keep_incomplete,
        "--drop-metadata": not execution.keep_metadata,
    }
    words = ["--snakefile", str(workflow.main_snakefile), "--directory", str(Path.cwd())]
    words += [word for flag, values in options.items() if values for word in (flag, *values)]
    words += [flag for flag, is_set in switches.items() if is_set]
    os.environ[FLAGS] = json.dumps({"words": words, "cores": workflow.resource_settings.cores})


def listing_file(layout: Layout, month: str) -> Path:
    """Return the output of a month's job, which stands for all of the month's results."""
    return layout.results / "months" / month / "made.json"


def list_files(layout: Layout, month: str) -> str:
    """Return the size and time of each of a month's results and checksum files, as JSON."""
    checksums = map(layout.checksum_file, layout.downloads_of(month))
    paths = [*results_of_month(layout, month), *checksums]
    found = {path: path.stat() for path in paths if path.name != "made.json" and path.is_file()}
    sizes_and_times = {str(path): [one.st_size, one.st_mtime_ns] for path, one in found.items()}
    return json.dumps(sizes_and_times, sort_keys=True)


def has_changed(layout: Layout, month: str) -> bool:
    """Return whether a checksum file or a result has changed or gone since the month's job ran."""
    listed = read_if_there(listing_file(layout, month))
    return not listed or listed != list_files(layout, month)
