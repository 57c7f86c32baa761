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
    """Misclosures and weights. Phases are less the first value of their ambiguity."""

    arc: Arc
    settings: Solver
    breaks: Breaks
    eligible: Flags  # the phases that may be used
    first_ambiguity_m: Scalars
    phase_m: Scalars
    code_m: Scalars  # 0 where there is none
    phase_variance_m2: Scalars
    code_noise_m2: Scalars  # infinite where the code is not used
    phase_trust: Scalars  # 0 to 1, from robust estimation
    code_trust: Scalars
    pattern_m: Scalars | float = 0.0  # what `Fit.corrected` has taken out of the phases

    @property
    def starts(self) -> Flags:
        """Of ambiguities."""
        return self.breaks.starts

    def adjustment(self) -> Adjustment:
        code_variance_m2 = self.code_noise_m2 + self.settings.code_bias_m**2
        return Adjustment(
            self.arc.grid,
            self.arc.design,
            self.starts,
            self.eligible * self.phase_trust / self.phase_variance_m2,
            self.code_trust / code_variance_m2 * self.settings.use_code,
            self.settings.ambiguity_sigma_m,
        )


@dataclass(frozen=True)
class Fit:
    problem: Problem
    adjustment: Adjustment
    estimate: Estimate

    @classmethod
    def of(cls, problem: Problem) -> "Fit":
        adjustment = problem.adjustment()
        return cls(problem, adjustment, adjustment.solve(problem.phase_m, problem.code_m))

    def corrected(self, *, phase_m: Scalars | float = 0.0, code_m: Scalars | float = 0.0) -> "Fit":
        """With these taken out of the misclosures. The weights stay, and so does the adjustment."""
        old = self.problem
        problem = replace(old, phase_m=old.phase_m - phase_m, code_m=old.code_m - code_m)
        problem = replace(problem, pattern_m=old.pattern_m + phase_m)
        return Fit(problem, self.adjustment, self.adjustment.solve(problem.phase_m, problem.code_m))

    @property
    def phase_residual_m(self) -> Scalars:
        return self.problem.phase_m - self.estimate.explained_m - self.estimate.ambiguity_m

    @property
    def code_residual_m(self) -> Scalars:
        return self.problem.code_m - self.estimate.explained_m

    @property
    def used(self) -> Flags:
        return self.adjustment.phase_weight > 0

    @cached_property
    def unit_variance(self) -> float:
        """The variance of unit weight of the phases, drawn towards 1 where they are few."""
        ambiguities = np.sum(changes(self.adjustment.ambiguity[self.used]))
        freedom = self.adjustment.redundancy()[self.used].sum() - ambiguities
        squares = self.adjustment.phase_weight @ self.phase_residual_m**2
        return float((squares + 1) / (max(freedom, 0) + 1))
