"""Kinematic orbits of low Earth orbiters from dual-frequency GPS data.

The names below are the public interface, described in docs/python.md. Subpackages are internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from kinorb.errors import InputError, KinorbError, KinorbWarning

if TYPE_CHECKING:
    from kinorb.campaign.api import compare_orbit, read_table, slr_residuals, solve_orbit
    from kinorb.campaign.stages.solution_tables import Result
    from kinorb.formats.parquet import Table

__version__ = "0.1.0"
__all__ = [
    "InputError",
    "KinorbError",
    "KinorbWarning",
    "Result",
    "Table",
    "compare_orbit",
    "read_table",
    "slr_residuals",
    "solve_orbit",
]


def __getattr__(name: str) -> Any:
    """NumPy loads only when it is needed, and so after a command has set its threads."""
    if name in __all__:
        return getattr(import_module("kinorb.campaign.api"), name)
    raise AttributeError(f"module 'kinorb' has no attribute {name!r}")
