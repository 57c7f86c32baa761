"""The antenna map, against the simulator's pattern, and the choice of a map from a file."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import kinorb
from kinorb.formats.antex import write_antex
from kinorb.geodesy.arrays import rms
from kinorb.geodesy.constellations import GPS
from kinorb.geodesy.time import DAY_NS, HOUR_NS, SECOND_NS
from kinorb.models.antenna import variation_m
from kinorb.models.transmitters import Products
from kinorb.pipeline.antenna_maps import (
    ArcInputs,
    build_receiver,
    estimate_map_from_arcs,
    maps_file,
)
from kinorb.preprocess.tracks import screen_span
from kinorb.settings import METHODS
from kinorb.simulate import truth
from kinorb.simulate.products import Series, product_file
from kinorb.solve.antenna_map import blank_map, estimate_map
from kinorb.solve.arc import set_up_equations
from kinorb.solve.fit import fit_arc
from kinorb.solve.linearise import Receiver
from tests.support.files import read
from tests.support.scene import DAY, TWIN, level1b, observations

SPAN = (DAY + HOUR_NS, DAY + 13 * HOUR_NS)
REFINED = METHODS["refined"]


@cache
def arcs():
    """Return the inputs of two simulated arcs of six hours each."""
    roles = ("orbits", "clocks", "antex")
    products = Products(*(read(role, product_file(role, DAY, Series())) for role in roles))
    attitude, middle_ns = read("attitude", level1b("SCA1B", SPAN)), sum(SPAN) // 2
    return [
        ArcInputs(
            screen_span(observations(SPAN, 30), TWIN, REFINED.screening, span_ns),
            products,
            attitude,
            span_ns,
        )
        for span_ns in ((SPAN[0], middle_ns), (middle_ns, SPAN[1]))
    ]


@cache
def estimated():
    """Return the antenna map estimated from those two simulated arcs."""
    return estimate_map_from_arcs(arcs(), TWIN, REFINED.solver)


def test_the_map_finds_the_simulated_pattern_but_for_a_shift():
    azimuth_deg, elevation_deg = (a.ravel() for a in np.mgrid[0:360:7.0, 15:90:4.0])
    true_m = truth.receiver_pattern_m(azimuth_deg, elevation_deg)
    found_m = variation_m(estimated().antenna, GPS, azimuth_deg, 90 - elevation_deg)
    azimuth, elevation = np.radians([azimuth_deg, elevation_deg])
    sideways = np.cos(elevation) * [np.cos(azimuth), np.sin(azimuth)]
    shifts = np.column_stack([*sideways, np.sin(elevation), np.ones(len(true_m))])

    def beyond_a_shift_m(values_m):
        return rms(values_m - shifts @ np.linalg.lstsq(shifts, values_m)[0])

    assert beyond_a_shift_m(found_m - true_m) < 0.4 * beyond_a_shift_m(true_m)


def test_the_file_is_a_dated_5_degree_grid_with_one_value_at_the_zenith():
    content = estimated().file("A remark of the caller.")
    assert b"A remark of the caller." in content.partition(b"END OF HEADER")[0]
    (antenna,) = read("antenna_map", content).antennas
    assert antenna.variation_m.shape == (2, 73, 19)
    assert np.allclose(antenna.variation_m, estimated().antenna.variation_m, atol=1e-9)
    assert np.ptp(antenna.variation_m[:, :, 0]) == 0
    assert np.array_equal(antenna.variation_m[:, 0], antenna.variation_m[:, -1])
    assert antenna.valid_ns == (SPAN[0], SPAN[1] - 30 * SECOND_NS)


def test_too_little_data_gives_a_zero_map():
    assert not estimate_map_from_arcs(arcs()[:1], TWIN, REFINED.solver).antenna.variation_m.any()


def test_an_arc_that_does_not_fit_its_products_stays_out():
    def with_waves(arc):
        tracks, random = arc.tracks, np.random.default_rng(arc.span_ns[0])
        offset = random.uniform(0, 2 * np.pi, tracks.track.max() + 1)[tracks.track]
        wave_m = 0.06 * np.sin((tracks.time_ns - DAY) / SECOND_NS / 400 + offset)
        return replace(arc, tracks=replace(tracks, phase_m=tracks.phase_m + wave_m))

    assert (
        estimate_map_from_arcs([arcs()[0], with_waves(arcs()[1])], TWIN, REFINED.solver).arcs == 1
    )


def test_errors_that_do_not_repeat_give_no_map():
    def without_the_pattern(arc):
        given = arc.products, Receiver(TWIN, arc.attitude), REFINED.solver
        fit = fit_arc(set_up_equations(arc.tracks, *given, arc.span_ns), *given)
        model = fit.problem.arc.model
        pattern_m = truth.receiver_pattern_m(model.azimuth_deg, model.elevation_deg)
        return fit.corrected(phase_m=pattern_m).problem

    assert estimate_map(list(map(without_the_pattern, arcs())), TWIN.name, REFINED.solver) is None


@pytest.mark.parametrize(("day", "month"), [(-99, 0), (10, 0), (27, 0), (29, 1), (40, 1), (999, 1)])
def test_of_several_dated_maps_the_nearest_is_taken(day, month):
    spans_ns = [(DAY + first * DAY_NS, DAY + (first + 26) * DAY_NS) for first in (0, 30)]
    maps = [replace(estimated(), antenna=blank_map(TWIN.name, span_ns)) for span_ns in spans_ns]
    start_ns = DAY + day * DAY_NS
    receiver, _ = build_receiver(
        TWIN, None, read("antenna_map", maps_file(maps)), (start_ns, start_ns + HOUR_NS)
    )
    assert receiver.antenna_map.valid_ns == spans_ns[month]


def test_a_single_map_is_applied_whatever_its_dates_and_its_grid():
    coarse = replace(
        blank_map(TWIN.name, (0, DAY - 400 * DAY_NS)),
        zenith_deg=np.arange(0.0, 91, 10),
        variation_m=np.tile(np.arange(10) / 1000, (2, 37, 1)),
    )
    antex = read("antenna_map", write_antex([coarse], model="KINORB", comments=[]))
    receiver, _ = build_receiver(TWIN, None, antex, SPAN)
    assert variation_m(
        receiver.antenna_map, GPS, np.array([3.0]), np.array([45.0])
    ) == pytest.approx(0.0045)


def test_maps_that_no_date_tells_apart_are_refused():
    with pytest.raises(kinorb.InputError, match="must hold a single antenna"):
        build_receiver(TWIN, None, read("antenna_map", maps_file([estimated()] * 2)), SPAN)
