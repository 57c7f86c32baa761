"""An arc's misclosures with their weights, and their least-squares solution."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from kinorb.geodesy.arrays import Flags, Scalars, changes
from kinorb.settings import Solver
from kinorb.solve.adjustment import Adjustment, Estimate
from kinorb.solve.arc import Arc
from kinorb.solve.breaks import Breaks


@dataclass(frozen=True)
class Problem:
    """An arc's least-squares problem: the misclosures and variances of its phases and codes.

    Each array has a row for every observation that has an equation.
    """

    arc: Arc
    settings: Solver
    breaks: Breaks
    eligible: Flags  # the phases that may be used
    first_ambiguity_m: Scalars  # the a priori value of each observation's ambiguity
    phase_m: Scalars  # observed minus computed, minus that a priori value
    code_m: Scalars  # observed minus computed; 0 where there is no code
    phase_variance_m2: Scalars
    code_noise_m2: Scalars  # infinite where the code is not used
    phase_trust: Scalars  # the factor on each weight, 0 to 1, from robust estimation
    code_trust: Scalars  # likewise
    pattern_m: Scalars | float = 0.0  # the sum of the corrections since subtracted from the phases

    @property
    def starts(self) -> Flags:
        """The flags of the observations at which a new ambiguity starts."""
        return self.breaks.starts

    def build_adjustment(self) -> Adjustment:
        """Form and factorise the normal equations under this problem's weights."""
        code_variance_m2 = self.code_noise_m2 + self.settings.code_bias_m**2
        if self.settings.use_code:
            code_weight = self.code_trust / code_variance_m2
        else:
            code_weight = np.zeros(len(code_variance_m2))
        return Adjustment(
            self.arc.grid,
            self.arc.design,
            self.starts,
            self.eligible * self.phase_trust / self.phase_variance_m2,
            code_weight,
            self.settings.ambiguity_sigma_m,
        )


@dataclass(frozen=True)
class Fit:
    """A solved problem, with its factorised normal equations and its estimate."""

    problem: Problem
    adjustment: Adjustment
    estimate: Estimate

    @classmethod
    def solve(cls, problem: Problem) -> "Fit":
        """Solve the problem by least squares, with float ambiguities."""
        adjustment = problem.build_adjustment()
        return cls(problem, adjustment, adjustment.solve(problem.phase_m, problem.code_m))

    def corrected(self, *, phase_m: Scalars | float = 0.0, code_m: Scalars | float = 0.0) -> "Fit":
        """Return the fit solved again, with these corrections subtracted from the misclosures.

        `phase_m` is also added to the problem's `pattern_m`, the sum of all such corrections, so
        that they can be undone. The weights stay, so the factorised normal equations are reused.
        The new solution is float, even if this one was constrained.
        """
        old = self.problem
        problem = replace(old, phase_m=old.phase_m - phase_m, code_m=old.code_m - code_m)
        problem = replace(problem, pattern_m=old.pattern_m + phase_m)
        return Fit(
            problem,
            self.adjustment,
            self.adjustment.solve(problem.phase_m, problem.code_m),
        )

    @property
    def phase_residual_m(self) -> Scalars:
        return self.problem.phase_m - self.estimate.explained_m - self.estimate.ambiguity_m

    @property
    def code_residual_m(self) -> Scalars:
        return self.problem.code_m - self.estimate.explained_m

    @property
    def used(self) -> Flags:
        """The flags of the phases that have weight in the adjustment."""
        return self.adjustment.phase_weight > 0

    @cached_property
    def unit_variance(self) -> float:
        """The variance of unit weight of the phases, drawn towards 1 where they are few."""
        ambiguities = np.sum(changes(self.adjustment.ambiguity[self.used]))
        degrees_of_freedom = self.adjustment.redundancy()[self.used].sum() - ambiguities
        squares = self.adjustment.phase_weight @ self.phase_residual_m**2
        return float((squares + 1) / (max(degrees_of_freedom, 0) + 1))
