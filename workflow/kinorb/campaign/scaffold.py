"""`kinorb init`: set up a folder in which an installed package runs campaigns."""

import hashlib
from contextlib import suppress
from pathlib import Path

from kinorb.errors import KinorbError
from kinorb.pipeline.files import publish, read_bytes
from kinorb.project import project_folder

_SNAKEFILE = b"""\
# A kinorb campaign. The rules come from the installed package; add your own below.
#
#   snakemake --cores 8                                 as config/config.yaml has it
#   snakemake --cores 8 --configfile config/demo.yaml   one simulated day, offline

import kinorb


include: kinorb.workflow_rules()


rule default:
    default_target: True
    input:
        rules.all.input,
"""
_COPIED = ("config/**/*.yaml", "workflow/profiles/*/*.yaml")
# What earlier releases wrote, by the start of its SHA-256. Only such a file is replaced or deleted.
_EARLIER = {
    "Snakefile": "3c18432095ae5d41",
    "workflow/rules/common.smk": "d2c842c185872ba8",
    "workflow/rules/download.smk": "1839cfe9449abf06",
    "workflow/rules/preprocess.smk": "b37d07b8385477b4",
    "workflow/rules/solve.smk": "9e94436582e8a26e",
    "workflow/rules/summarize.smk": "f934fa0777949408",
    "workflow/rules/validate.smk": "c8735ca728c84255",
    "workflow/profiles/default/config.yaml": "3e65994f996997a4 344eac734c36b282 7267c8b4dcb29499",
    "workflow/profiles/slurm/config.yaml": "1ad0b7f01201fa17 2a6c7e43a9bc6cce",
}


def write_project(folder: Path) -> list[str]:
    """Set a folder up or bring it up to date, and return the notes to show to the user."""
    source, snakefile, notes = project_folder(), folder / "Snakefile", []
    if folder.resolve() == source.resolve():
        return ["This is kinorb's own checkout, which needs no setting up."]
    copies = {path.relative_to(source): path for name in _COPIED for path in source.glob(name)}
    wanted = {Path("Snakefile"): _SNAKEFILE} | {k: path.read_bytes() for k, path in copies.items()}
    contents = {
        folder / name: content
        for name, content in wanted.items()
        if not (folder / name).is_file() or _is_unedited(folder, name)
    }
    if snakefile not in contents and b"workflow_rules" not in (own := read_bytes(snakefile)):
        kept = folder / "Snakefile.edited"
        if b"workflow/rules/common.smk" not in own or kept.exists():
            raise KinorbError(f"{snakefile} would be overwritten; remove or rename it first")
        contents |= {kept: own, snakefile: _SNAKEFILE}
        notes.append(f"Your Snakefile is now {kept}; carry your changes over to the new one.")
    publish(contents)
    notes += _retire_rules(folder)
    with suppress(OSError):  # Snakemake looks for its default profile beside the Snakefile
        (folder / "profiles").symlink_to("workflow/profiles", target_is_directory=True)
    return notes


def _retire_rules(folder: Path) -> list[str]:
    """Delete kinorb 0.1's copies of the rules, but keep and return a note on each edited one."""
    edited = []
    for name in map(Path, _EARLIER):
        if name.suffix == ".smk" and _is_unedited(folder, name):
            (folder / name).unlink()
        elif name.suffix == ".smk" and (folder / name).exists():
            edited.append(f"{folder / name} has your changes and is kept, but is no longer read.")
    with suppress(OSError):
        (folder / "workflow/rules").rmdir()
    return edited


def _is_unedited(folder: Path, name: Path) -> bool:
    """Return whether a file is just as an earlier release wrote it."""
    if name.as_posix() not in _EARLIER or not (folder / name).is_file():
        return False
    return hashlib.sha256(read_bytes(folder / name)).hexdigest()[:16] in _EARLIER[name.as_posix()]
