"""The covariance between epochs: its algebra, its statistics, and how a user gets it."""

import re
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import kinorb
from benchmarks.covariance import CONSTRAINTS, Differences, Scatter
from benchmarks.integers import SimulatedTwins
from kinorb.formats.parquet import write_parquet
from kinorb.geodesy.arrays import changes, number_runs, unit
from kinorb.geodesy.time import DAY_NS, SECOND_NS
from kinorb.pipeline.tables import covariance_at
from kinorb.solve import propagation
from kinorb.solve.errors import PhaseErrors
from tests.support.project import REPOSITORY
from tests.support.scene import Scene


def random_errors(epochs=60, channels=7):
    """Return a random error model that crosses midnight and has gaps.

    It has a constraint in which one ambiguity is left free.
    """
    random = np.random.default_rng(2)
    step, channel = np.tile(np.arange(epochs), channels), np.repeat(np.arange(channels), epochs)
    kept = (step + 3 * channel) % 23 != 0
    time_ns, channel = DAY_NS + (step[kept] - 45) * 30 * SECOND_NS, channel[kept]
    order = np.argsort(time_ns // DAY_NS, kind="stable")
    time_ns, channel, n = time_ns[order], channel[order], kept.sum()
    ambiguity = number_runs(changes(channel, time_ns // DAY_NS) | (random.random(n) < 0.1))
    same = {"white_share": 0.4, "correlation_s": 100.0, "clock_sigma_m": 0.006, "widening": 9.0}
    same |= {"pattern_sigma_m": 0.003, "tie_sigma_m": 10.0, "link_sigma_m": 0.004}
    return PhaseErrors(
        time_ns=time_ns,
        prn=channel,
        ambiguity=ambiguity,
        sight=unit(random.normal(size=(n, 3))),
        weight=random.uniform(1e4, 1e5, n),
        code_weight=np.zeros(n),
        sigma_m=random.uniform(0.003, 0.01, n),
        orbit_effect_m=random.normal(0, 0.003, (n, 3)),
        travel_rad=np.cumsum(random.uniform(0, 0.1, n)),
        partner=np.where(np.isin(ambiguity, [3, 6, 9, 12]), ambiguity - 3, -1),
        bias_sigma_m=np.where(ambiguity == 6, 1.0, 0.008),
        **{name: np.full(n, value) for name, value in same.items()},
    )


@pytest.mark.parametrize("longest_dense", [256, 4])
def test_the_matrix_equals_dense_error_propagation(monkeypatch, longest_dense):
    monkeypatch.setattr(propagation, "_LONGEST_DENSE_TRACK", longest_dense)
    e = random_errors()
    time_ns, epoch = np.unique(e.time_ns, return_inverse=True)
    n, unit_rows = len(time_ns), np.eye(e.ambiguity.max() + 1)
    of_epochs = np.eye(n)[epoch][:, :, None] * np.c_[-e.sight, np.ones(len(e))][:, None]
    design = np.hstack([of_epochs.reshape(len(e), -1), unit_rows[e.ambiguity]])
    links = unit_rows[[3, 6, 9, 12]] - unit_rows[[0, 3, 6, 9]]
    links_m2 = links * e.bias_sigma_m[changes(e.ambiguity)] ** 2 @ links.T + 0.004**2 * np.eye(4)
    prior = np.zeros((design.shape[1],) * 2)
    prior[4 * n :, 4 * n :] = unit_rows / 100 + 9 * links.T @ np.linalg.solve(links_m2, links)
    cofactors = np.linalg.inv(design.T * e.weight @ design + prior)
    lag_s, slow_m = np.abs(e.time_ns[:, None] - e.time_ns) / SECOND_NS, e.slow_m()
    phases_m2 = np.outer(e.sigma_m, e.sigma_m) * (0.4 * (lag_s == 0) + 0.6 * np.exp(-lag_s / 100))
    phases_m2 = (phases_m2 + slow_m @ slow_m.T) * (e.ambiguity[:, None] == e.ambiguity)
    sides_m2 = design.T * e.weight @ phases_m2 @ (e.weight[:, None] * design) + 9 * prior
    axes = np.flatnonzero(np.arange(4 * n) % 4 < 3)
    dense_m2 = (cofactors @ sides_m2 @ cofactors)[np.ix_(axes, axes)]

    total_m2, _ = propagation.epoch_covariances(e, time_ns)
    assert_allclose(propagation.full_covariance(e, time_ns, total_m2), dense_m2, atol=1e-8)
    part_m2 = propagation.full_covariance(e, time_ns[20:50], total_m2[20:50])
    assert_allclose(part_m2, dense_m2[60:150, 60:150], atol=1e-8)


@pytest.fixture(scope="module")
def twins(tmp_path_factory):
    return SimulatedTwins(tmp_path_factory.mktemp("twins"), 4)


@pytest.mark.parametrize("constraints", CONSTRAINTS)
def test_the_matrix_agrees_with_the_scatter_of_simulated_solutions(twins, constraints):
    ratios = Scatter(twins, CONSTRAINTS[constraints]).ratios(40)
    assert ratios.pop("Changes over 30 s") == pytest.approx(1, abs=0.05)
    assert all(0.8 < ratio < 1.2 for ratio in ratios.values()), ratios


def test_the_residuals_give_the_white_and_the_correlated_part_back(twins):
    no_slow = dict.fromkeys(["gps_orbit_sigma_m", "gps_clock_sigma_m", "pattern_sigma_m"], 0)
    ratios = Scatter(twins, CONSTRAINTS["Float"] | no_slow).ratios(40)
    assert all(0.9 < ratio < 1.1 for ratio in ratios.values()), ratios


@pytest.fixture(scope="module")
def solved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("arc")
    return Scene(folder).solve(out=folder / "out"), folder / "out"


def test_the_matrix_is_positive_definite_with_the_tables_blocks(solved):
    result, folder = solved
    times, matrix = kinorb.orbit_covariance(folder)
    assert_array_equal(times, result.orbit["time_gps"][result.orbit["usable"]])
    assert_array_equal(matrix, kinorb.orbit_covariance(result)[1])
    assert_array_equal(matrix, matrix.T)
    n, time_ns = len(times), times.view(np.int64)
    blocks = matrix.reshape(n, 3, n, 3)
    assert_allclose(
        np.einsum("eiej->eij", blocks), covariance_at(result.orbit, time_ns), atol=1e-15
    )
    noise_m2 = covariance_at(result.orbit, time_ns, "noise")
    assert np.linalg.eigvalsh(noise_m2).min() > 0
    assert np.linalg.eigvalsh(matrix).min() > 0.99 * np.linalg.eigvalsh(noise_m2).min()
    part_times, part = kinorb.orbit_covariance(folder, start=times[40], end=times[100])
    assert_array_equal(part_times, times[40:100])
    assert_allclose(part, matrix[120:300, 120:300], atol=1e-12)


def test_a_span_without_a_matrix_is_refused_with_the_cause(solved):
    result, folder = solved
    for arguments, cause in [
        ({"max_bytes": 72 * 100**2}, "240 epochs would take .* or 100 epochs"),
        ({"start": "2009-01-01"}, "no usable position in that span: it covers 2008-02-01"),
        ({"start": "2008-02-02", "end": "2008-02-01"}, "not after the start"),
    ]:
        with pytest.raises(kinorb.KinorbError, match=cause):
            kinorb.orbit_covariance(folder, **arguments)
    with pytest.raises(kinorb.KinorbError, match="table alone"):
        kinorb.orbit_covariance(result.orbit)
    with pytest.raises(kinorb.InputError, match="factors are missing"):
        kinorb.orbit_covariance(kinorb.Result(result.orbit, result.residuals, result.dropped))


def test_a_folder_that_is_old_or_mixed_is_refused_with_the_cause(solved, tmp_path):
    orbit, factors = solved[0].orbit, solved[0].covariance
    old = {name: column for name, column in orbit.columns.items() if "noise" not in name}
    other = factors.metadata | {"start": "2008-02-01T00:00:00"}
    for tables, cause in [
        ({"orbit": replace(orbit, columns=old)}, "orbit.parquet: an older release"),
        ({"orbit": orbit}, "covariance.parquet: the covariance's factors are missing"),
        ({"covariance": replace(factors, metadata=other)}, "not those of the orbit"),
        ({"covariance": solved[0].residuals}, "no table of covariance factors"),
    ]:
        for name, table in tables.items():
            (tmp_path / f"{name}.parquet").write_bytes(write_parquet(table))
        with pytest.raises(kinorb.InputError, match=cause):
            kinorb.orbit_covariance(tmp_path)


@pytest.mark.parametrize("part", ["total", "noise"])
def test_an_export_holds_the_part_that_its_header_names(solved, tmp_path, part):
    orbit, word = solved[0].orbit, {"total": "total covariance", "noise": "white noise only"}[part]
    sigma_m = orbit["sigma_x_m" if part == "total" else "noise_x_m"][0]
    for format in ("sp3", "kin"):
        kinorb.export_orbit(orbit, format=format, out=tmp_path / format, covariance=part)
    sp3, kin = ((tmp_path / format).read_text() for format in ("sp3", "kin"))
    assert f"/* EP: {word}\n" in sp3
    assert int(re.search(r"\nEP +(\d+)", sp3)[1]) == round(1000 * sigma_m)
    assert kin.splitlines()[0].endswith(word)
    assert float(kin.splitlines()[6][82:95]) == pytest.approx((100 * sigma_m) ** 2, abs=1e-5)


@pytest.fixture(scope="module")
def real_day(real, tmp_path_factory):
    folder = tmp_path_factory.mktemp("real")
    return kinorb.solve_orbit(**real["grace-a"][0], out=folder / "day"), folder


def test_the_real_days_errors_are_as_large_as_its_covariance_says(real_day, real):
    result, folder = real_day
    differences = Differences.of(result, real["grace-a"][1])
    assert differences.outside_share() <= 0.08
    assert all(0.7 <= ratio <= 1.4 for ratio in differences.noise_ratios())
    assert all(0.6 <= differences.matrix_ratio(lag_s) <= 1.5 for lag_s in (30, 300))
    factors, residuals = (folder / f"day/{name}.parquet" for name in ("covariance", "residuals"))
    assert factors.stat().st_size < residuals.stat().st_size / 2


def test_the_docs_example_weights_accelerations(real_day, monkeypatch):
    monkeypatch.chdir(real_day[1])
    page, names = (REPOSITORY / "docs/covariance.md").read_text(), {}
    exec(re.search(r"(?s)```python\n(.*?)```", page)[1], names)
    whiten, covariance = names["whiten"], names["covariance"]
    assert_allclose(whiten @ covariance @ whiten.T, np.eye(3 * 118), atol=1e-6)
    assert 8 < np.linalg.norm(names["acceleration"][:3]) < 9  # gravity, in m/s²
    assert 5e-6 < covariance[0, 0] ** 0.5 < 2e-5


def test_a_comparison_gives_true_over_formal_error(solved):
    orbit = solved[0].orbit
    random, time_ns = np.random.default_rng(1), orbit["time_gps"].view(np.int64)
    roots_m = np.linalg.cholesky(covariance_at(orbit, time_ns, "noise"))
    error_m = 2 * np.einsum("eij,ej->ei", roots_m, random.normal(size=(len(orbit), 3)))
    noisy = {f"{a}_m": orbit[f"{a}_m"] + error_m[:, i] for i, a in enumerate("xyz")}
    noisy = replace(orbit, columns=orbit.columns | noisy)
    figures = kinorb.compare_orbit(noisy, solved[1]).metadata["summary"]
    formal_m = orbit.metadata["summary"]["formal_3d_m"]
    assert figures["true_to_noise"] == pytest.approx(2, rel=0.1)
    assert figures["true_to_formal"] == pytest.approx(figures["rms_3d_m"] / formal_m)
    figures = kinorb.compare_orbit(solved[1] / "orbit.sp3", solved[1]).metadata["summary"]
    assert figures["true_to_formal"] is figures["true_to_noise"] is None
