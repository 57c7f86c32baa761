"""From tracks to the observation equations of an arc, linearised about point positions."""

from dataclasses import dataclass, replace

import numpy as np

from kinorb.errors import KinorbError
from kinorb.geodesy.arrays import Flags, Integers, Scalars, Times, number_runs
from kinorb.geodesy.constants import SPEED_OF_LIGHT_M_S
from kinorb.geodesy.motion import displacement_m, velocity_from_positions
from kinorb.geodesy.time import SECOND_NS, iso
from kinorb.models.transmitters import Products, Transmitters, transmitters
from kinorb.preprocess.reasons import Reason, Reasons, counts, drop
from kinorb.preprocess.tracks import Tracks
from kinorb.settings import Solver
from kinorb.solve.epochs import Cells, Grid, choose_epochs
from kinorb.solve.linearise import Linearised, Receiver, States, linearise
from kinorb.solve.point import point_positions


class UnsolvableError(KinorbError):
    """The files can be read, but give no orbit."""


@dataclass(frozen=True)
class Arc:
    sampled: Tracks  # every observation at the epochs, with its reason, timed by its epoch
    rows: Integers  # those of them that have an equation
    tracks: Tracks  # these rows
    gps: Transmitters
    grid: Grid
    states: States
    model: Linearised
    design: Cells
    point_outlier: Flags

    @property
    def phase_misclosure_m(self) -> Scalars:
        return self.tracks.phase_m - self.model.phase_m

    @property
    def code_misclosure_m(self) -> Scalars:
        return self.tracks.code_m - self.model.code_m


def set_up(
    tracks: Tracks,
    products: Products,
    receiver: Receiver,
    settings: Solver,
    span_ns: tuple[int, int],
) -> Arc:
    tag_ns, epoch_ns = choose_epochs(tracks.time_ns, settings.interval_s)
    inside = (epoch_ns >= span_ns[0]) & (epoch_ns < span_ns[1])
    tag_ns, epoch_ns = tag_ns[inside], epoch_ns[inside]
    if not inside.any():
        raise UnsolvableError(f"no observations from {iso(span_ns[0])} to {iso(span_ns[1])}")
    epoch = np.searchsorted(tag_ns, tracks.time_ns).clip(max=len(tag_ns) - 1)
    on_epoch = tag_ns[epoch] == tracks.time_ns
    epoch = epoch[on_epoch]
    sampled = replace(tracks.take(on_epoch), time_ns=epoch_ns[epoch])
    reason = sampled.reason

    gps = transmitters(products, epoch_ns, epoch, sampled.prn, settings.orbit_points)
    drop(reason, np.isnan(gps.position_m[:, 0]), Reason.NO_GPS_ORBIT)
    drop(reason, np.isnan(gps.clock_m), Reason.NO_GPS_CLOCK)
    drop(reason, gps.antenna < 0, Reason.NO_GPS_ANTENNA)

    def in_use() -> tuple[Integers, Flags, Grid]:
        """The rows that are left, the epochs that are left, and their grid."""
        count = np.bincount(epoch[reason == Reason.USED], minlength=len(epoch_ns))
        solved = count >= settings.min_satellites
        drop(reason, ~solved[epoch], Reason.TOO_FEW_SATELLITES)
        rows = np.flatnonzero(reason == Reason.USED)
        require_epochs(reason)
        return rows, solved, Grid(number_runs(solved)[epoch[rows]], int(solved.sum()))

    rows, solved, grid = in_use()
    tag_offset_s = (tag_ns - epoch_ns) / SECOND_NS
    range_m = (sampled.phase_m + sampled.level_m)[rows]
    gps = gps.take(rows)
    points = point_positions(grid, range_m, gps, tag_offset_s[solved], settings)
    states = _at_epochs(epoch_ns[solved], points.position_m, points.clock_m, tag_offset_s[solved])
    outlier = points.outlier

    lost = np.isnan(states.inertial_velocity_m_s[:, 0])
    if lost.any():
        kept = ~lost[grid.epoch]
        reason[rows[~kept]] = Reason.NO_POINT_POSITION
        rows, solved, grid = in_use()
        gps, outlier = gps.take(kept), outlier[kept]
        states = States(**{name: values[~lost] for name, values in vars(states).items()})
    model = linearise(states, grid.epoch, gps, products.antex.antennas, receiver, settings)
    return Arc(
        sampled, rows, sampled.take(rows), gps, grid, states, model, _design(grid, model), outlier
    )


def require_epochs(reason: Reasons) -> None:
    if not (reason == Reason.USED).any():
        why = ", ".join(f"{label} ({count})" for label, count in counts(reason).items())
        raise UnsolvableError(f"no epoch can be solved; observations were dropped for: {why}")


def moved(
    arc: Arc, correction_m: Scalars, products: Products, receiver: Receiver, settings: Solver
) -> Arc:
    """The same equations, linearised about corrected positions."""
    old = arc.states
    position_m = old.position_m + correction_m[:3].T
    velocity_m_s = velocity_from_positions(old.time_ns, position_m)
    states = replace(
        old,
        position_m=position_m,
        inertial_velocity_m_s=np.where(
            np.isnan(velocity_m_s), old.inertial_velocity_m_s, velocity_m_s
        ),
        clock_m=old.clock_m + correction_m[3],
    )
    model = linearise(states, arc.grid.epoch, arc.gps, products.antex.antennas, receiver, settings)
    return replace(arc, states=states, model=model, design=_design(arc.grid, model))


def _at_epochs(
    time_ns: Times, position_m: Scalars, clock_m: Scalars, tag_offset_s: Scalars
) -> States:
    """Point positions hold at the time of reception; bring them to their epochs."""
    delay_s = tag_offset_s - clock_m / SPEED_OF_LIGHT_M_S
    velocity_m_s = velocity_from_positions(time_ns, position_m)
    if (np.abs(delay_s) > 1e-6).any():
        for _ in range(2):  # a clock jump between two epochs spoils the first velocities
            at_epoch_m = position_m + displacement_m(position_m, velocity_m_s, -delay_s)
            velocity_m_s = velocity_from_positions(time_ns, at_epoch_m)
        position_m = np.where(np.isnan(at_epoch_m), position_m, at_epoch_m)
    return States(time_ns, position_m, velocity_m_s, clock_m, tag_offset_s)


def _design(grid: Grid, model: Linearised) -> Cells:
    return grid.spread(np.vstack([-model.sight.T, np.ones(len(model.sight))]))
