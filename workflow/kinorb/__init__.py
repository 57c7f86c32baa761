"""Kinematic orbits of low Earth orbiters from dual-frequency GNSS data.

The names below are the public interface, described in docs/python.md. Subpackages are internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from kinorb.errors import InputError, KinorbError, KinorbWarning

if TYPE_CHECKING:
    from kinorb.formats.parquet import Table
    from kinorb.pipeline.compare import compare_orbit
    from kinorb.pipeline.covariance import orbit_covariance
    from kinorb.pipeline.export import export_orbit
    from kinorb.pipeline.kband import kband_residuals
    from kinorb.pipeline.laser import slr_residuals
    from kinorb.pipeline.loading import read_table
    from kinorb.pipeline.solution_tables import Result
    from kinorb.pipeline.solve import solve_orbit
    from kinorb.project import workflow_rules

__version__ = "0.4.0"
__all__ = [
    "InputError",
    "KinorbError",
    "KinorbWarning",
    "Result",
    "Table",
    "compare_orbit",
    "export_orbit",
    "kband_residuals",
    "orbit_covariance",
    "read_table",
    "slr_residuals",
    "solve_orbit",
    "workflow_rules",
]

# Where each public name is defined that is not imported above.
_MODULE_BY_NAME = {
    "Result": "pipeline.solution_tables",
    "Table": "formats.parquet",
    "compare_orbit": "pipeline.compare",
    "export_orbit": "pipeline.export",
    "kband_residuals": "pipeline.kband",
    "orbit_covariance": "pipeline.covariance",
    "read_table": "pipeline.loading",
    "slr_residuals": "pipeline.laser",
    "solve_orbit": "pipeline.solve",
    "workflow_rules": "project",
}


def __getattr__(name: str) -> object:
    """Import a public function or class when it is first asked for.

    NumPy thus loads only when it is needed, which is after a command has set its number of threads.
    """
    if name in _MODULE_BY_NAME:
        return getattr(import_module(f"kinorb.{_MODULE_BY_NAME[name]}"), name)
    raise AttributeError(f"module 'kinorb' has no attribute {name!r}")


def __dir__() -> list[str]:
    """List the public names and the module's special ones, without importing anything."""
    return [*__all__, *(name for name in globals() if name.startswith("__"))]
