"""Where the package keeps its Snakefile, rules and default configuration."""

from pathlib import Path


def project_folder() -> Path:
    """Return the folder with the Snakefile and config/.

    It lies inside an installed package. In a checkout it is the repository's root.
    """
    installed = Path(__file__).parent / "campaign" / "project"
    return installed if installed.is_dir() else Path(__file__).parents[2]


def workflow_rules() -> str:
    """Return the path of the file with a campaign's rules, for a Snakefile to include.

    Returns
    -------
    str
        The path of the package's own Snakefile. It also serves as a `module`'s `snakefile`.

    Examples
    --------
    In a Snakefile::

        import kinorb

        include: kinorb.workflow_rules()
    """
    return str(project_folder() / "Snakefile")
