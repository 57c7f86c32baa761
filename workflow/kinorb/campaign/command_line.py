"""Commands that a message suggests, built from the one that the user has just typed."""

import shlex
import sys
from pathlib import Path

from kinorb.archives.shortfall import REFRESH

_FORCING = ("--forcerun", "-R", "--forceall", "-F", "--force", "-f")
_PLANNING = ("--dry-run", "--dryrun", "-n")


def has_flag(*names: str) -> bool:
    """Return whether Snakemake was called with one of these flags."""
    return any(_flag_of(group) in names for group in _flag_groups())


def same_command(*added: str) -> str:
    """Return this Snakemake command with further words, less what it forced and its dry run."""
    words = []
    for group in _flag_groups():
        if _flag_of(group) not in (*_FORCING, *_PLANNING, "--"):
            words += group
        elif _flag_of(group) not in ("--forcerun", "-R"):
            words[:0] = group[1:]  # what follows a switch is a target, and is safe only in front
    return shlex.join(["snakemake", *words, *added])


def refresh_command(*, in_other_folder: bool) -> str:
    """Return the command that asks again for this run's missing files.

    `in_other_folder` says that Snakemake has left the user's folder, as with `--directory`.
    """
    words = []
    for group in _flag_groups():
        flag, equals, value = group[0].partition("=")
        values = [value, *group[1:]] if equals else group[1:]
        if flag in ("--config", "-C"):
            words += ["--config", *map(shlex.quote, values)]
        elif flag in ("--configfile", "--configfiles"):
            words += ["--configfile", *(_quote_path(one, in_other_folder) for one in values)]
    command = " ".join([REFRESH, *words])
    return f"(cd {shlex.quote(str(Path.cwd()))} && {command})" if in_other_folder else command


def _quote_path(path: str, after_cd: bool) -> str:
    """Quote a path for the shell, so that it still holds after a `cd` if `after_cd` is set."""
    if after_cd and not Path(path).is_absolute():
        return f'"$OLDPWD"/{shlex.quote(path)}'
    return shlex.quote(path)


def _flag_of(group: list[str]) -> str:
    """Return the flag with which a group of arguments starts, without a value after `=`."""
    return group[0].partition("=")[0]


def _flag_groups() -> list[list[str]]:
    """Split this run's arguments into the targets, and each flag with its values."""
    groups: list[list[str]] = [[]]
    for word in sys.argv[1:]:
        if word.startswith("-"):
            groups.append([])
        groups[-1].append(word)
    return list(filter(None, groups))
