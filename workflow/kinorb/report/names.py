"""The names of a campaign's tables.

They have a module of their own because planning needs them too, and must not load pandas.
"""

TABLE_NAMES = (
    "arcs",
    "monthly",
    "checks",
    "slr_residuals",
    "slr_stations",
    "slr_offsets",
    "kband_residuals",
    "summary/dropped",
    "summary/sky",
    "summary/world",
    "summary/antenna_maps",
    "summary/example_residuals",
    "summary/example_differences",
    "summary/downloads",
)
CONTROL = "reference"  # the method under which the reference orbit is validated like ours
