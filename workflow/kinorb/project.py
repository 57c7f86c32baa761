"""Where the package keeps its Snakefile, rules and default configuration."""

from pathlib import Path


def project_folder() -> Path:
    """Where the Snakefile and config/ are: inside an installed package, or around a checkout's."""
    installed = Path(__file__).parent / "campaign" / "project"
    return installed if installed.is_dir() else Path(__file__).parents[2]


def workflow_rules() -> str:
    """The file with a campaign's rules, for a Snakefile to include."""
    return str(project_folder() / "Snakefile")
