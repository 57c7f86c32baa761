"""The entry point of the `kinorb` command."""

import sys
from collections.abc import Sequence

from kinorb import process
from kinorb.cli.arguments import build_parser


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command that the arguments name, and return its exit status."""
    options = vars(build_parser().parse_args(arguments))
    from kinorb.cli import commands

    action = getattr(commands, options.pop("command").replace("-", "_"))
    return process.run_and_report(lambda: action(**options))


def run() -> None:
    """Run `main` as a process of its own, and exit with its status."""
    process.tune_for_speed()
    sys.stdout.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    try:
        process.exit_at_once(main())
    except KeyboardInterrupt:
        process.exit_at_once(130)  # 128 + SIGINT, as shells report it
    except BrokenPipeError:
        process.exit_at_once(141)  # 128 + SIGPIPE
