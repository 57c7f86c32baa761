"""Laser normal points, as the CRD and CSTG readers return them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from kinorb.errors import warn
from kinorb.formats.plurals import count_in_words
from kinorb.formats.records import Rows
from kinorb.geodesy.arrays import Flags, Integers, Labels, Scalars, Times, changes
from kinorb.geodesy.time import SECOND_NS, span_text, utc_to_gps

RECEIVE, BOUNCE, TRANSMIT = 0, 1, 2  # CRD's epoch events of a two-way range
_SAME_FLIGHT_S = 2e-11  # 3 mm of range


@dataclass(frozen=True, kw_only=True)
class NormalPoints(Rows):
    """Satellite laser ranging (SLR) normal points, one in each row, with the station's weather."""

    station: Labels  # the pad's number
    occupancy: Labels  # the pad's, the system's and the occupancy's numbers, as in SINEX
    target: Integers  # ILRS identifier
    release: Integers
    block: Times  # the first epoch of the file's pass that the point came in
    epoch_event: Integers  # what `time_ns` is the time of: RECEIVE, BOUNCE or TRANSMIT
    flight_s: Scalars
    wavelength_m: Scalars
    pressure_pa: Scalars
    temperature_k: Scalars
    humidity: Scalars  # relative, 0 to 1
    two_way: Flags
    troposphere_applied: Flags
    centre_of_mass_applied: Flags

    @classmethod
    def of_pass(cls, time_ns: Times, **values: Any) -> Self:
        """Build the normal points of one pass from their times and their other columns.

        A value that holds for the whole pass may be given once.
        """
        values["block"] = time_ns[0]
        columns: dict[str, Any] = {k: np.full(len(time_ns), v) for k, v in values.items()}
        return cls(time_ns=time_ns, **columns)

    @classmethod
    def merge(cls, parts: Sequence[Self]) -> Self:
        """Merge files into one table in order of time, keeping the latest release of each pass.

        Two releases of a pass need not have the same epochs. So a point is a duplicate if it lies
        within the span of a preferred pass of the same station, target and colour.
        """
        parts = sorted(parts, key=lambda part: [origin.sha256 for origin in part.origins])
        points = cls.join(parts)
        part_index = np.repeat(np.arange(len(parts)), [len(part) for part in parts])
        colour = np.rint(np.nan_to_num(points.wavelength_m) * 1e8)
        points._warn_of_conflicts(colour, part_index, [part.files for part in parts])
        keys = [points.station, points.target, colour, -points.release, points.block, part_index]
        order = np.lexsort([points.time_ns, *keys[::-1]])
        starts = np.flatnonzero(changes(*(key[order] for key in keys)))
        passes = np.split(order, starts[1:]) if len(points) else []
        keep = np.zeros(len(points), dtype=bool)
        spans: dict[tuple[Any, ...], list[tuple[int, int]]] = {}  # by station, target and colour
        for rows in passes:
            time_ns = points.time_ns[rows]
            taken = spans.setdefault(tuple(key[rows[0]] for key in keys[:3]), [])
            low, high = np.array(taken, dtype=np.int64).reshape(-1, 2, 1).transpose(1, 0, 2)
            keep[rows] = changes(time_ns) & ~((time_ns >= low) & (time_ns <= high)).any(axis=0)
            taken.append((time_ns[0] - SECOND_NS // 1000, time_ns[-1] + SECOND_NS // 1000))
        points = points.take(keep)
        return points.take(np.lexsort([points.wavelength_m, points.station, points.time_ns]))

    def _warn_of_conflicts(self, colour: Scalars, part_index: Integers, files: list[str]) -> None:
        """Warn of normal points that appear twice in one release with different ranges.

        Only a new release may change a range. `part_index` is each point's index into `files`.
        `colour` is each point's wavelength in whole tens of nanometres.
        """
        keys = [self.station, self.target, colour, self.release, self.time_ns]
        order = np.lexsort(keys[::-1])
        apart = np.abs(np.diff(self.flight_s[order], prepend=np.nan)) > _SAME_FLIGHT_S
        at = np.flatnonzero(apart & ~changes(*(key[order] for key in keys)))
        if len(at):
            both_rows = order[np.append(at, at - 1)]
            named = ", ".join(files[index] for index in np.unique(part_index[both_rows]))
            points = count_in_words(len(at), "normal point", "normal points")
            appear = "appears" if len(at) == 1 else "appear"
            warn(
                f"{named}: conflicting duplicates: {points} of station "
                f"{', '.join(np.unique(self.station[order[at]]))} "
                f"({span_text(self.time_ns[order[at]])}) {appear} twice in one release with "
                "different ranges, and one of each is used. Remove the wrong passes"
            )


def pass_times(day_utc_ns: int, start_s: float, second_of_day: Scalars) -> Times:
    """Convert the UTC seconds of day of one pass to GPS time.

    The pass starts `start_s` after the midnight `day_utc_ns`. Its seconds may start again from
    zero if it crosses the next midnight.
    """
    day = np.where(second_of_day >= 86400, 0, np.rint((start_s - second_of_day) / 86400))
    midnight_ns = utc_to_gps(day_utc_ns + day.astype(np.int64) * 86400 * SECOND_NS)
    return midnight_ns + np.rint(second_of_day * 1e9).astype(np.int64)
