"""The forces, against Orekit's at 21 places of an orbit 300 km high: see make_orekit.py."""

import warnings
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.dynamics import OREKIT, START_NS
from kinorb import InputError, KinorbWarning
from kinorb.dynamics import forces
from kinorb.dynamics.field import Field, check_zero_coefficients, choose_degree
from kinorb.geodesy.arrays import into_frame, length, out_of_frame
from kinorb.geodesy.frames import earth_axes, moon_m, sun_m
from kinorb.geodesy.time import MINUTE_NS
from kinorb.pipeline import roles
from kinorb.pipeline.loading import load

THEIRS = dict(np.load(OREKIT))
POSITION_M, VELOCITY_M_S = np.hsplit(THEIRS["states"], 2)
TIME_NS = START_NS + 18 * MINUTE_NS * np.arange(21)
BODIES = [(sun_m(TIME_NS), forces.SUN_GM_M3_S2), (moon_m(TIME_NS), forces.MOON_GM_M3_S2)]


@pytest.fixture(scope="module")
def ggm(data):
    return load(roles.GRAVITY, data / "gravity/GGM05S.gfc.gz")


def largest_difference(ours, theirs):
    return length(ours - theirs).max()


def beyond_the_central_term(model):
    """Return the field's celestial acceleration at Orekit's positions, less its central term."""
    axes, field = earth_axes(TIME_NS), Field.of(model, START_NS, model.degree)
    whole = out_of_frame(axes, field.acceleration_m_s2(into_frame(axes, POSITION_M)))
    return whole + model.gm_m3_s2 * POSITION_M / length(POSITION_M)[:, None] ** 3


def test_a_tide_free_field(data):
    model = load(roles.GRAVITY, data / "gravity/EGM2008_120.gfc.gz")
    assert largest_difference(beyond_the_central_term(model), THEIRS["egm2008"]) < 2e-10


def test_a_zero_tide_field_is_made_tide_free_also_if_its_header_does_not_say_so(ggm):
    """Orekit takes the permanent tide out of its tides instead, with a Love number 0.6 % higher."""
    theirs = THEIRS["ggm05s"] + THEIRS["tides_on_ggm05s"] - THEIRS["tides"]
    assert largest_difference(THEIRS["ggm05s"], theirs) > 1e-7
    for model in (ggm, replace(ggm, tide_system="unknown")):
        assert largest_difference(beyond_the_central_term(model), theirs) < 2e-9


def test_the_files_own_gm_and_radius_count(ggm):
    scaled = ggm.terms.values / 2 / 1.01 ** ggm.terms.degree[:, None]
    other = replace(ggm, gm_m3_s2=2 * ggm.gm_m3_s2, radius_m=1.01 * ggm.radius_m)
    other = replace(other, terms=replace(ggm.terms, values=scaled), tide_system="tide_free")
    places_m = np.vstack([POSITION_M, [0, 0, 6.7e6]])  # with the pole
    one, two = (
        Field.of(model, START_NS, 30).acceleration_m_s2(places_m)
        for model in (replace(ggm, tide_system="tide_free"), other)
    )
    assert largest_difference(one, two) < 1e-13


def test_sun_moon_and_relativity():
    sun, moon = (forces.third_body_m_s2(POSITION_M, *body) for body in BODIES)
    assert largest_difference(sun, THEIRS["sun"]) < 1e-11
    assert largest_difference(moon, THEIRS["moon"]) < 5e-11
    assert (
        largest_difference(forces.relativity_m_s2(POSITION_M, VELOCITY_M_S), THEIRS["relativity"])
        < 1e-15
    )


def test_the_solid_tides_are_within_a_tenth_of_the_whole_iers_model_with_its_pole_tide():
    tides = sum(forces.solid_tide_m_s2(POSITION_M, *body) for body in BODIES)
    assert (
        largest_difference(tides + forces.core_resonance_m_s2(POSITION_M), THEIRS["tides"]) < 1.5e-8
    )
    theirs = sum(THEIRS[name] for name in ("sun", "moon", "tides", "relativity"))
    assert (
        largest_difference(
            forces.lunisolar_and_relativistic_m_s2(TIME_NS, POSITION_M, VELOCITY_M_S), theirs
        )
        < 1.5e-8
    )


def test_a_field_is_used_as_far_as_the_orbit_feels_it_and_must_reach_far_enough(ggm):
    assert [choose_degree(ggm, 6378e3 + 1e3 * km) for km in (300, 470, 1300)] == [180, 117, 44]
    with pytest.warns(KinorbWarning, match="degree 60, .* 470 km high.* degree 72 or more"):
        assert choose_degree(replace(ggm, degree=60), 6848e3) == 60
    with pytest.raises(InputError, match=r"GGM05S.*degree 20, which is too coarse"):
        choose_degree(replace(ggm, degree=20), 6848e3)


def test_zeros_in_the_field_are_judged_by_what_the_orbit_would_feel(ggm):
    def check_without(degrees, orders):
        field = Field.of(ggm, START_NS, 120)
        field.coefficients[:, degrees, orders] = 0
        check_zero_coefficients(field, 6.85e6, "holes.gfc")

    with warnings.catch_warnings(action="error"):
        check_without(2, 1)
        check_without(slice(100, None), slice(90, None))
    with pytest.warns(KinorbWarning, match="holes.gfc: .* 1 coefficient, from degree 10 on"):
        check_without(10, 5)
    with pytest.raises(InputError, match=r"holes\.gfc: .* from degree 21 on"):
        check_without(slice(21, None), slice(None))
