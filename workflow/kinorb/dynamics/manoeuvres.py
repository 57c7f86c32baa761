"""Find where the velocity changes faster than the accelerations allow, and set it free there."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from kinorb.dynamics.accelerations import POSITION, VELOCITY, Accelerations
from kinorb.dynamics.path import Path
from kinorb.dynamics.smoother import Smoothed
from kinorb.geodesy.arrays import Flags, Scalars, dot, into_frame, length, median, number_runs

_LIMIT = 50.0  # of a chi-square with three degrees of freedom; chance gives it once in 1e10
_CHI_SQUARE_MEDIAN = 2.366  # with three degrees of freedom
_IMPULSE_SIGMA_M_S = 1.0  # keeps the test regular at the arc's end
_MARGIN_S = 60.0  # the velocity is set free at least this long before and after a peak
_NEAR_S = 750.0  # free steps this near to a peak count as part of the same burn

# A peak this near to a higher one, or under this share of the highest, may be only its echo.
_ECHO_S = 3000.0
_ECHO_SHARE = 0.3


@dataclass(frozen=True)
class Manoeuvre:
    """A span in which the velocity changed by more than the forces allow, and that change."""

    start_ns: int
    end_ns: int
    change_m_s: Scalars  # radial, along-track and cross-track


@dataclass(frozen=True)
class ImpulseTest:
    """The test of each step for an impulse, by its chi-square (de Jong and Penzer 1998)."""

    impulse_m_s: Scalars  # the size of the likeliest impulse
    chi_square: Scalars

    @classmethod
    def from_smoothed(cls, smoothed: Smoothed) -> "ImpulseTest":
        """Estimate the likeliest impulse in each step, and its chi-square, from a smoother run."""
        score = smoothed.score[:, VELOCITY]
        information = (
            smoothed.information[:, VELOCITY, VELOCITY] + np.eye(3) / _IMPULSE_SIGMA_M_S**2
        )
        impulse_m_s = np.matvec(np.linalg.inv(information), score)
        return cls(length(impulse_m_s), dot(impulse_m_s, score))

    @property
    def limit(self) -> float:
        """The chi-square beyond which a step holds an impulse.

        It is raised where all steps fail, for then the accelerations are too small.
        """
        return _LIMIT * max(median(self.chi_square) / _CHI_SQUARE_MEDIAN, 1.0)

    @property
    def fails(self) -> bool:
        """Whether any step holds a significant impulse."""
        return bool(self.chi_square.max() > self.limit)


def free_velocity_at_peaks(
    accelerations: Accelerations, test: ImpulseTest, observed: Flags, step_s: float
) -> Accelerations:
    """Return the accelerations' model with the velocity set free around each peak of a failed test.

    A peak is a step whose chi-square for an impulse is beyond the limit, the highest within 3000 s,
    and over 30 % of the highest of all. The steps around it get a sigma for a change of velocity
    (`kick_m_s`), which at least doubles if they had one. `observed` flags the nodes that have
    phases: a gap is set free as a whole.
    """
    echo_steps = round(_ECHO_S / step_s)
    near_steps = round(_NEAR_S / step_s)
    windows = sliding_window_view(np.pad(test.chi_square, echo_steps), 2 * echo_steps + 1)
    highest = windows.max(axis=1)
    peaks = (test.chi_square == highest) & (highest > max(test.limit, _ECHO_SHARE * highest.max()))
    between_epochs = number_runs(observed[:-1])  # in a gap, any step may be the one
    kick_m_s = accelerations.kick_m_s.copy()
    for peak in np.flatnonzero(peaks):
        # A long burn is found piece by piece, and each piece is as wide as all before it.
        around_m_s = kick_m_s[max(peak - near_steps, 0) : peak + near_steps]
        reach = max(round(_MARGIN_S / step_s), int(np.count_nonzero(around_m_s)) // 2)
        steps = np.isin(between_epochs, between_epochs[max(peak - reach, 0) : peak + reach + 1])
        least_m_s = max(test.impulse_m_s[peak], around_m_s.max())
        kick_m_s[steps] = np.maximum(2 * kick_m_s[steps], least_m_s)
    return replace(accelerations, kick_m_s=kick_m_s)


def list_manoeuvres(
    accelerations: Accelerations, smoothed: Smoothed, path: Path
) -> list[Manoeuvre]:
    """Return a manoeuvre, with its estimated change of velocity, for each run of free steps.

    A step is free if the model allows a change of velocity in it: its `kick_m_s` is above zero.
    """
    score = smoothed.score[:, VELOCITY] + path.step_s / 2 * smoothed.score[:, POSITION]
    change_m_s = accelerations.kick_m_s[:, None] ** 2 * into_frame(path.orbit_axes[1:], score)
    edges = np.flatnonzero(np.diff(accelerations.kick_m_s > 0, prepend=False, append=False))
    return [
        Manoeuvre(
            int(path.time_ns[start]), int(path.time_ns[end]), change_m_s[start:end].sum(axis=0)
        )
        for start, end in edges.reshape(-1, 2)
    ]
