"""The Earth's gravity field: how much of it an orbit feels, and its acceleration."""

from dataclasses import dataclass

import numpy as np

from kinorb.errors import InputError, warn
from kinorb.formats.icgem import HIGHEST_DEGREE, GravityModel
from kinorb.geodesy.arrays import Scalars, Vectors, length
from kinorb.geodesy.constants import EARTH_GM_M3_S2, EARTH_RADIUS_M

LOVE_NUMBER = 0.3  # k2; IERS Conventions 2010, table 6.3, has 0.298 to 0.302 for the three orders
_PERMANENT_TIDE_C20 = 4.4228e-8 * -0.31460  # A0 H0, IERS 2010, equation 6.14
_TIDE_IN_C20 = {
    "tide_free": 0.0,
    "zero_tide": LOVE_NUMBER * _PERMANENT_TIDE_C20,
    "mean_tide": (1 + LOVE_NUMBER) * _PERMANENT_TIDE_C20,
}
_TIDE_FREE_C20 = -0.48416531e-3  # IERS 2010, section 6.2.2

# Limits on the acceleration of the degrees that are left out: to cut the field, to warn, and to
# refuse it. Ocean tides, which no model here has, are about 1e-7 m/s².
_NEGLIGIBLE_M_S2 = 1e-8
_COARSE_M_S2 = 3e-7
_TOO_COARSE_M_S2 = 3e-6


@dataclass(frozen=True)
class Field:
    """A gravity field at one time, as tide-free, fully normalised spherical harmonics."""

    gm_m3_s2: float
    radius_m: float
    coefficients: Scalars  # (C or S, degree, order)

    @classmethod
    def of(cls, model: GravityModel, time_ns: int, degree: int) -> "Field":
        """Return the model's field at this time, cut at `degree` and made tide free."""
        coefficients = model.coefficients(time_ns)[:, : degree + 1, : degree + 1]
        if degree >= 2:
            scale = (EARTH_RADIUS_M / model.radius_m) ** 2
            c20 = coefficients[0, 2, 0] / scale
            # The tide systems are 4e-9 apart, ten times what C20 varies by. So where the file
            # names none, C20 shows which it is.
            nearest = min(_TIDE_IN_C20.values(), key=lambda tide: abs(c20 - tide - _TIDE_FREE_C20))
            coefficients[0, 2, 0] -= scale * _TIDE_IN_C20.get(model.tide_system, nearest)
        return cls(model.gm_m3_s2, model.radius_m, coefficients)

    def acceleration_m_s2(self, position_m: Vectors) -> Vectors:
        """Return the field's acceleration at these positions, both Earth-fixed.

        It uses Cunningham's (1970) solid harmonics, which are regular at the poles.
        """
        gradient = _gradient_coefficients(self.coefficients)
        size = gradient.shape[-1]
        inverse = self.radius_m / length(position_m)
        x, y, z = position_m.T * inverse**2 / self.radius_m
        inverse_square = inverse**2
        equatorial = x + 1j * y
        up, back, diagonal = _recursion_factors(size)

        total = np.zeros((3, len(x)))
        sectoral = inverse.astype(complex)
        # The harmonics of one order, divided by its sectoral one. Row -1 stays zero.
        column = np.zeros((size + 1, len(x)))
        for m in range(size):
            column[m - 1] = 0.0
            column[m] = 1.0
            for n in range(m + 1, size):
                np.multiply(up[n][m] * z, column[n - 1], out=column[n])
                column[n] -= back[n][m] * inverse_square * column[n - 2]
            sums = gradient[m, :, m:] @ column[m:size]
            total += sums[:3] * sectoral.real + sums[3:] * sectoral.imag
            sectoral *= diagonal[m] * equatorial
        return self.gm_m3_s2 / self.radius_m**2 * total.T


def _recursion_factors(size: int) -> tuple[list[list[float]], list[list[float]], Scalars]:
    """Return the three tables of factors in the recursion of the normalised solid harmonics.

    The first two, indexed [n][m], lead to degree n from degrees n - 1 and n - 2. The third leads
    from the sectoral harmonic m to m + 1.
    """
    n, m = np.indices((size, size), dtype=float)
    with np.errstate(divide="ignore", invalid="ignore"):  # where m >= n, which is never read
        up = np.sqrt((4 * n**2 - 1) / (n**2 - m**2))
        back = np.sqrt((2 * n + 1) * ((n - 1) ** 2 - m**2) / ((2 * n - 3) * (n**2 - m**2)))
    order = np.arange(size)
    diagonal = np.sqrt((2 * order + 3) / (2 * order + 2) * (1 + (order == 0)))
    return up.tolist(), back.tolist(), diagonal


def _gradient_coefficients(coefficients: Scalars) -> Scalars:
    """Return the harmonic coefficients of the potential's gradient, as (order, 6, degree).

    Each component of the gradient is a series of one degree more. The six are C of x, y and z, then
    S. Montenbruck and Gill (2000), equation 3.33, normalised.
    """
    size = coefficients.shape[1]
    n, m = np.indices((size, size))
    value = (coefficients[0] + 1j * coefficients[1] * (m > 0)) * np.sqrt((2 * n + 1) / (2 * n + 3))
    same = value * np.sqrt(np.abs(n - m + 1) * (n + m + 1))
    higher = value * np.sqrt((n + m + 1) * (n + m + 2) * (1 + (m == 0))) / 2
    lower = value * np.sqrt((n - m + 1) * (n - m + 2) * (1 + (m == 1))) / 2
    series = np.zeros((3, size + 1, size + 1), complex)
    series[:2, 1:, 1:] -= [higher, 1j * higher]
    series[:2, 1:, :-2] += [lower[:, 1:], -1j * lower[:, 1:]]
    series[2, 1:, :-1] -= same
    return np.ascontiguousarray(np.concatenate([series.real, series.imag]).transpose(2, 0, 1))


def _degree_variances(radius_m: float) -> Scalars:
    """Return the mean square acceleration at this radius of each degree from 1 on, in m²/s⁴.

    The coefficients' size is taken from Kaula's rule of 1e-5 / n².
    """
    n = np.arange(1, 3 * HIGHEST_DEGREE)
    size_m_s2 = EARTH_GM_M3_S2 / radius_m**2 * (EARTH_RADIUS_M / radius_m) ** n * 1e-5 / n**2
    return size_m_s2**2 * (2 * n + 1) ** 2 * (n + 1)


def omitted_m_s2(radius_m: float) -> Scalars:
    """Return, for each degree, the RMS acceleration at this radius of all higher degrees."""
    return np.sqrt(np.cumsum(_degree_variances(radius_m)[::-1])[::-1])


def check_zero_coefficients(field: Field, radius_m: float, file: str) -> None:
    """Warn if coefficients that an orbit of this lowest radius would feel are zero or left out.

    A single one may really be near zero. So only degrees that are mostly empty raise InputError.
    `file` is the field's file, for the message.
    """
    is_zero = np.tril(~field.coefficients.any(axis=0))[3:]  # C21 and S21 are zero in many models
    degree = 3 + np.arange(len(is_zero))
    share = is_zero.sum(axis=1) / (degree + 1)
    variances = share * _degree_variances(radius_m)[degree - 1]
    if (missing_m_s2 := np.sqrt(variances.sum())) <= _COARSE_M_S2:
        return
    count = "1 coefficient" if is_zero.sum() == 1 else f"{is_zero.sum()} coefficients"
    finding = (
        f"the gravity field has no value but zero for {count}, from degree {degree[share > 0][0]} "
        f"on. By Kaula's rule that leaves out about {missing_m_s2:.0e} m/s². Give a complete field"
    )
    if np.sqrt(variances[share > 0.5].sum()) > _TOO_COARSE_M_S2:
        raise InputError(file, finding)
    warn(f"{file}: {finding}")


def choose_degree(model: GravityModel, radius_m: float) -> int:
    """Choose the degree at which to cut the field for an orbit of this lowest radius.

    The degrees beyond it add at most 1e-8 m/s² by Kaula's rule, unless the field ends sooner. A
    field that is too coarse for the orbit draws a warning, and a far too coarse one an InputError.
    """
    omitted = omitted_m_s2(radius_m)
    if omitted[model.degree] > _COARSE_M_S2:
        finding = (
            f"the gravity field ends at degree {model.degree}, which is too coarse for an orbit "
            f"{(radius_m - EARTH_RADIUS_M) / 1e3:.0f} km high: it leaves out about "
            f"{omitted[model.degree]:.0e} m/s². Give a field of degree "
            f"{np.sum(omitted > _COARSE_M_S2)} or more"
        )
        if omitted[model.degree] > _TOO_COARSE_M_S2:
            raise InputError(model.origin.file, finding)
        warn(f"{model.origin.file}: {finding}")
    return min(model.degree, max(int(np.sum(omitted > _NEGLIGIBLE_M_S2)), 2))
