"""A hash of the code behind a stage. Snakemake does not see changes in an imported package."""

import hashlib
import re
from functools import cache
from pathlib import Path

_PACKAGE = Path(__file__).parents[1]
_IMPORT = re.compile(r"^\s*from kinorb\.?([\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)
# Their values reach a rule through its params, so a new default reruns only the rules that use it.
_VALUES_ONLY = {"settings", "__init__"}


@cache
def _imports(module: str) -> list[str]:
    names = []
    for base, listed in _IMPORT.findall(_path(module).read_text(encoding="utf-8")):
        names += [base, *(f"{base}.{name}" for name in re.findall(r"\w+", listed))]
    return [name for name in names if name not in _VALUES_ONLY and _path(name).is_file()]


def _path(module: str) -> Path:
    return _PACKAGE / f"{module.replace('.', '/')}.py"


def modules_behind(*roots: str) -> list[str]:
    """These modules of the package, and all that they import."""
    found, pending = set(), list(roots)
    while pending:
        if (module := pending.pop()) not in found:
            found.add(module)
            pending += _imports(module)
    return sorted(found)


@cache
def code_hash(*roots: str) -> str:
    """A root with a slash names a data file of the package."""
    paths = [_path(module) for module in modules_behind(*(r for r in roots if "/" not in r))]
    paths += [_PACKAGE / root for root in roots if "/" in root]
    return hashlib.sha256(b"".join(path.read_bytes() for path in paths)).hexdigest()[:16]
