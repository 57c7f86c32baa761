"""`kinorb init`: a folder in which an installed package runs campaigns."""

from contextlib import suppress
from pathlib import Path

from kinorb.campaign.config import project_folder
from kinorb.errors import KinorbError
from kinorb.pipeline.files import publish

_PATTERNS = ("Snakefile", "config/**/*.yaml", "workflow/rules/*.*", "workflow/profiles/*/*.yaml")


def write_project(folder: Path) -> None:
    """A file that is there already and differs is never overwritten."""
    source = project_folder()
    contents = {
        folder / path.relative_to(source): path.read_bytes()
        for pattern in _PATTERNS
        for path in source.glob(pattern)
    }
    changed = [p for p, content in contents.items() if p.is_file() and p.read_bytes() != content]
    # Configurations and profiles are the user's own; only the rules must match the package.
    if rules := [str(path) for path in changed if path.suffix != ".yaml"]:
        raise KinorbError(f"{', '.join(rules)} would be overwritten; remove or rename them first")
    publish({path: content for path, content in contents.items() if not path.is_file()})
    # Snakemake looks for its default profile beside the Snakefile.
    with suppress(OSError):
        (folder / "profiles").symlink_to("workflow/profiles", target_is_directory=True)
