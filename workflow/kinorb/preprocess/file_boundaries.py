"""The file boundaries of the observations, where one file ends and the next begins.

JPL levels each phase of a daily GPS1B to its first range, so that all phases jump between two
files, without a flag. Hourly RINEX files simply go on. The data shows which is the case.
"""

import numpy as np

from kinorb.formats.records import Observations
from kinorb.geodesy.arrays import Flags, Integers, changes, group_sum
from kinorb.geodesy.time import sampling_ns


def detect_relevelled_rows(
    obs: Observations, kept: Flags, track: Integers, jumps: Integers
) -> Integers:
    """Return the rows at which tracks cross a file boundary where the phases were levelled anew.

    That is a boundary at which at least half of the crossing tracks, and at least two, jump.
    `jumps` holds the indices of the rows at which a phase jumps.
    """
    rows = np.flatnonzero(kept)
    file_ns = obs.file_start_ns[rows]
    crossings = np.flatnonzero(changes(file_ns) & ~changes(track[rows]))
    later_file_ns = np.maximum(file_ns[crossings], file_ns[crossings - 1])
    _, boundary, track_count = np.unique(later_file_ns, return_inverse=True, return_counts=True)
    jumped = np.isin(rows[crossings], jumps, kind="table")
    relevelled = group_sum(boundary, jumped) >= np.maximum(track_count / 2, 2)
    return rows[crossings[relevelled[boundary]]]


def data_edges(obs: Observations) -> tuple[Flags, Flags]:
    """Return flags of the rows at which the data begins, and flags of those at which it ends.

    These are the rows at a file's first and at its last epoch, where no other file adjoins.
    """
    epoch_ns, row = np.unique(obs.time_ns, return_index=True)
    gap = np.diff(epoch_ns) > 1.5 * sampling_ns(epoch_ns)
    apart = gap & changes(obs.file_start_ns[row])[1:]
    begins, ends = epoch_ns[np.append(True, apart)], epoch_ns[np.append(apart, True)]
    return np.isin(obs.time_ns, begins), np.isin(obs.time_ns, ends)
