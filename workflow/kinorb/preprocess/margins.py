"""The margins by which an arc is screened and solved beyond its own span."""

from kinorb.geodesy.time import DAY_NS, SECOND_NS
from kinorb.settings import Method


def add_margins(span_ns: tuple[int, int], method: Method) -> tuple[int, int]:
    """Return an arc's start and end, each moved outwards by the method's margin.

    A margin is at most half as long as the arc. It never crosses midnight, because all ambiguities
    end there.
    """
    start_ns, end_ns = span_ns
    margin_ns = min(round(method.solver.margin_s * SECOND_NS), (end_ns - start_ns) // 2)
    midnight_before_ns = start_ns // DAY_NS * DAY_NS
    midnight_after_ns = -(-end_ns // DAY_NS) * DAY_NS  # rounded up
    return max(start_ns - margin_ns, midnight_before_ns), min(end_ns + margin_ns, midnight_after_ns)
