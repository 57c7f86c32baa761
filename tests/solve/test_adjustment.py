import numpy as np
import pytest
from numpy.testing import assert_allclose

from kinorb.geodesy.arrays import changes, number_runs, unit
from kinorb.solve.adjustment import Adjustment
from kinorb.solve.epochs import Grid
from kinorb.solve.sampling import choose_epochs
from kinorb.solve.snooping import snoop


def test_the_eliminated_band_solution_equals_dense_least_squares():
    random, epochs, channels = np.random.default_rng(3), 90, 8
    epoch, channel = np.tile(np.arange(epochs), channels), np.repeat(np.arange(channels), epochs)
    starts = changes(channel) | (random.random(len(epoch)) < 0.1)
    rows = np.column_stack([unit(random.normal(size=(len(epoch), 3))), np.ones(len(epoch))])
    phase_weight, code_weight = (
        random.uniform(1e3, 1e4, len(epoch)),
        random.uniform(0, 2, len(epoch)),
    )
    phase_weight[::17] = 0
    phase_m, code_m = random.normal(size=(2, len(epoch)))
    grid = Grid(epoch, epochs)
    adjustment = Adjustment(grid, grid.spread(rows.T), starts, phase_weight, code_weight, 10.0)
    estimate = adjustment.solve(phase_m, code_m)

    of_epochs = (np.eye(epochs)[epoch][:, :, None] * rows[:, None]).reshape(len(epoch), -1)
    of_tracks = np.eye(starts.sum())[number_runs(starts)]
    phase, code = np.hstack([of_epochs, of_tracks]), np.hstack([of_epochs, 0 * of_tracks])
    ties_to_zero = np.diag(np.r_[np.zeros(4 * epochs), np.full(starts.sum(), 10.0**-2)])
    cofactors = np.linalg.inv(
        phase.T * phase_weight @ phase + code.T * code_weight @ code + ties_to_zero
    )
    dense = cofactors @ (phase.T @ (phase_weight * phase_m) + code.T @ (code_weight * code_m))
    assert starts.sum() > 64  # several blocks of the band
    assert_allclose(estimate.correction_m.T.ravel(), dense[: 4 * epochs], atol=1e-6)
    assert_allclose(estimate.ambiguity_m[starts], dense[4 * epochs :], atol=1e-6)
    blocks = [cofactors[4 * i : 4 * i + 3, 4 * i : 4 * i + 3] for i in range(epochs)]
    assert_allclose(sum(adjustment.position_cofactors()), blocks, atol=1e-9)


@pytest.mark.parametrize(("count", "expected"), [(9, [2]), (5, [0, 1, 2, 3, 4]), (4, [])])
def test_snooping_names_the_culprit_only_where_it_can(count, expected):
    design = np.vstack([unit(np.random.default_rng(0).normal(size=(count, 3))).T, np.ones(count)])[
        ..., None
    ]
    misclosure = 1.0 * (np.arange(count) == 2)[:, None]
    rejected = snoop(design, misclosure, np.full((count, 1), 1e4), 5, 0.04).rejected
    assert np.flatnonzero(rejected).tolist() == expected


@pytest.mark.parametrize(
    ("tags_s", "expected_s"),
    [
        ([0, 10, 20, 40, 50, 60], [0, 60]),  # a missing epoch is not replaced by its neighbour
        ([-0.001, 9.999, 19.999, 30.002], [0, 30]),
        ([0.3, 10.3, 20.3, 30.3], [0.3, 30.3]),
        ([5, 15, 25, 35, 45, 55, 65], [5, 35, 65]),
        ([12, 42, 72], [12, 42, 72]),
    ],
)
def test_the_epochs_that_get_a_position(tags_s, expected_s):
    _, epoch_ns = choose_epochs(np.rint(np.array(tags_s) * 1e9).astype(np.int64), 30)
    assert (epoch_ns / 1e9).tolist() == expected_s


def test_the_minimal_detectable_bias_is_found_four_times_in_five():
    random, epochs = np.random.default_rng(1), 2000
    rows = np.vstack([unit(random.normal(size=(8, 3))).T, np.ones(8)])
    design, weight = np.repeat(rows[..., None], epochs, axis=2), np.full((8, epochs), 0.01**-2)
    clean = snoop(design, np.zeros((8, epochs)), weight, 5, 0)
    misclosure = random.normal(0, 0.01, (8, epochs))
    misclosure[2] += clean.detectable[2]
    assert snoop(design, misclosure, weight, 5, 0).rejected[2].mean() == pytest.approx(
        0.8, abs=0.03
    )
    assert_allclose(clean.gain[:, 0], np.linalg.norm(np.linalg.pinv(rows.T)[:3], axis=0))
