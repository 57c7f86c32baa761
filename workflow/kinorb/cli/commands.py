"""What each command does. Each imports only what it needs, so that it starts quickly."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import kinorb
from kinorb.errors import KinorbError

if TYPE_CHECKING:
    from kinorb.campaign.layout import Layout


def _pairs(words: list[str] | None) -> dict[str, str]:
    """Return the KEY=VALUE words of a command line as a dictionary."""
    for word in words or []:
        if "=" not in word:
            raise KinorbError(f"{word!r} is not of the form KEY=VALUE")
    return dict(word.split("=", 1) for word in words or [])


def _print_summary(summary: str, out: str) -> None:
    from kinorb.pipeline.summary_text import format_line

    print(summary, format_line("written to", out), sep="\n")


def solve(settings: list[str], **options: Any) -> None:
    from kinorb.pipeline.summary_text import solution_summary

    result = kinorb.solve_orbit(settings=_pairs(settings), **options)
    _print_summary(solution_summary(result.orbit), options["out"])


def compare(**options: Any) -> None:
    from kinorb.pipeline.summary_text import comparison_summary

    _print_summary(comparison_summary(kinorb.compare_orbit(**options)), options["out"])


def slr(settings: list[str], **options: Any) -> None:
    from kinorb.pipeline.summary_text import slr_summary

    residuals = kinorb.slr_residuals(settings=_pairs(settings), **options)
    _print_summary(slr_summary(residuals), options["out"])


def kband(orbit_1: str, orbit_2: str, settings: list[str], **options: Any) -> None:
    from kinorb.pipeline.summary_text import kband_summary

    residuals = kinorb.kband_residuals(orbit_1, orbit_2, settings=_pairs(settings), **options)
    _print_summary(kband_summary(residuals), options["out"])


def export(out: str, **options: Any) -> None:
    kinorb.export_orbit(out=out, **options)
    print(f"wrote {out}")


def plot(folder: str) -> None:
    from kinorb.report.single import plot_folder

    for path in plot_folder(Path(folder)):
        print(path)


def init(folder: str) -> None:
    """Set up a folder for campaigns, or bring one up to date, and print what to try there."""
    from kinorb.campaign.scaffold import write_project

    for note in write_project(Path(folder)):
        print(note)
    print(f"In {folder}, try the simulated campaign:")
    print("  snakemake --cores 8 --configfile config/demo.yaml")


def _read_layout(configfile: list[str] | None, config: list[str] | None) -> "Layout":
    """Return the layout of the campaign that these files and KEY=VALUE pairs configure."""
    from kinorb.campaign.config_files import read_config
    from kinorb.campaign.layout import Layout

    return Layout(read_config([Path(file) for file in configfile or []], _pairs(config)))


def check_sources(configfile: list[str] | None, config: list[str] | None) -> int:
    """Print which of a campaign's mirrors answer; return 1 if a needed product has none, else 0."""
    from kinorb.archives.check import check_sources

    layout = _read_layout(configfile, config)
    return 0 if check_sources(layout.sample_downloads(), layout.network) else 1


def refresh(
    configfile: list[str] | None,
    config: list[str] | None,
    lacking: bool,
    products: list[str] | None,
    days: list[str] | None,
) -> int:
    """Ask the archives again for a campaign's files, and return the command's exit status.

    `lacking` limits that to missing or damaged files, and `products` and `days` to those named.
    """
    from kinorb.campaign.refresh import refresh_campaign

    layout = _read_layout(configfile, config)
    return 0 if refresh_campaign(layout, products or [], days or [], only_missing=lacking) else 1


def simulate(configfile: list[str] | None, config: list[str] | None, out: str) -> None:
    """Write a simulated archive of the files that a campaign would download into `out`."""
    from kinorb.simulate.archive import write_archive

    layout = _read_layout(configfile, config)
    write_archive(layout, Path(out), layout.downloads())
    print(f"The simulated archive is in {out}")


def settings() -> None:
    """Print every setting with its meaning and its defaults."""
    from kinorb.settings import reference_tables

    print(reference_tables(), end="")
