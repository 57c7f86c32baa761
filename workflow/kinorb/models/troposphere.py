"""The tropospheric delay of laser light, by Mendes and Pavlis (IERS Conventions 2010, 9.1)."""

import numpy as np

from kinorb.geodesy.arrays import Scalars

# Table 9.1: for each of a1, a2, a3 a constant and factors of °C, cos(latitude) and height in m.
_FCUL_A = np.array(
    [
        [12100.8e-7, 1729.5e-9, 319.1e-7, -1847.8e-11],
        [30496.5e-7, 234.6e-8, -103.5e-6, -185.6e-10],
        [6877.7e-5, 197.2e-7, -345.8e-5, 106.0e-9],
    ]
)
_CO2_FACTOR = 1 + 0.534e-6 * (375 - 450)  # of equation 9.5, at the conventional 375 ppm


def water_vapour_pa(pressure_pa: Scalars, temperature_k: Scalars, humidity: Scalars) -> Scalars:
    """Return the water vapour pressure at a relative humidity of 0 to 1 (Giacomo 1982)."""
    t = temperature_k
    saturation_pa = np.exp(1.2378847e-5 * t**2 - 1.9121316e-2 * t + 33.93711047 - 6343.1645 / t)
    return humidity * saturation_pa * (1.00062 + 3.14e-8 * pressure_pa + 5.6e-7 * (t - 273.15) ** 2)


def zenith_delay_m(
    latitude_rad: Scalars,
    height_m: Scalars,
    pressure_pa: Scalars,
    vapour_pa: Scalars,
    wavelength_m: Scalars,
) -> Scalars:
    """Return the total zenith delay of laser light (IERS 2010, equations 9.3 to 9.7)."""
    s2 = (1e-6 / wavelength_m) ** 2
    dry = 19990.975 * (238.0185 + s2) / (238.0185 - s2) ** 2
    dry = 0.01 * _CO2_FACTOR * (dry + 579.55174 * (57.362 + s2) / (57.362 - s2) ** 2)
    wet = 0.003101 * (295.235 + 3 * 2.6422 * s2 - 5 * 0.032380 * s2**2 + 7 * 0.004028 * s2**3)
    gravity = 1 - 0.00266 * np.cos(2 * latitude_rad) - 2.8e-7 * height_m
    return (
        2.416579e-5 * dry * pressure_pa + 1e-6 * (5.316 * wet - 3.759 * dry) * vapour_pa
    ) / gravity


def mapping_function(
    elevation_rad: Scalars, latitude_rad: Scalars, height_m: Scalars, temperature_k: Scalars
) -> Scalars:
    """Return the ratio of the slant delay to the zenith delay (FCULa; IERS 2010, equation 9.9)."""
    terms = np.broadcast_arrays(1.0, temperature_k - 273.15, np.cos(latitude_rad), height_m)
    a1, a2, a3 = _FCUL_A @ np.array(terms)

    def fraction(sine: Scalars | float) -> Scalars:
        """Evaluate the mapping function's continued fraction at the sine of an elevation."""
        return sine + a1 / (sine + a2 / (sine + a3))

    return fraction(1.0) / fraction(np.sin(elevation_rad))
