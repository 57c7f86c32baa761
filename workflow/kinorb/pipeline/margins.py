"""The solution of an arc with a margin on both sides, so that it meets its neighbours."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from kinorb.geodesy.time import SECOND_NS
from kinorb.models.transmitters import Products
from kinorb.preprocess.margins import add_margins
from kinorb.preprocess.tracks import Tracks
from kinorb.settings import Method
from kinorb.solve.arc import UnsolvableError
from kinorb.solve.linearise import Receiver
from kinorb.solve.orbit import Solution, solve_arc

_KEPT_EPOCHS = 3  # beyond each end, in case the neighbour's nearest is not usable


def solve_with_margin(
    tracks: Tracks, products: Products, receiver: Receiver, method: Method, span_ns: tuple[int, int]
) -> Solution:
    """Solve an arc over its span widened by up to `margin_s`, and cut it back to the span.

    `margin_s` is a setting of the method. An arc that gets no usable position in that way is solved
    again without the margin, so that it is judged by its own data.
    """
    wide_ns = add_margins(span_ns, method)
    if wide_ns != span_ns:
        with suppress(UnsolvableError):
            cut = _cut_to_span(
                solve_arc(tracks, products, receiver, method.solver, wide_ns), *span_ns
            )
            if cut.positions.usable.any():
                return cut
        tracks = tracks.between(span_ns[0] - SECOND_NS, span_ns[1] + SECOND_NS)
    return solve_arc(tracks, products, receiver, method.solver, span_ns)


def _cut_to_span(solution: Solution, start_ns: int, end_ns: int) -> Solution:
    """Cut a solution to a span, and keep the nearest usable positions beyond it as `margins`.

    The covariance's factors stay whole, because the phases in the margins have shaped the orbit.
    """
    usable = solution.positions.take(solution.positions.usable)
    before = np.flatnonzero(usable.time_ns < start_ns)
    after = np.flatnonzero(usable.time_ns >= end_ns)
    return replace(
        solution,
        positions=solution.positions.between(start_ns, end_ns),
        residuals=solution.residuals.between(start_ns, end_ns),
        margins=usable.take(np.append(before[-_KEPT_EPOCHS:], after[:_KEPT_EPOCHS])),
    )
