import hashlib
import re
import subprocess
import sys

import pandas as pd
import pytest

import kinorb
from benchmarks.common import KINORB
from kinorb.cli.arguments import build_parser
from kinorb.cli.main import main
from kinorb.formats.cstg import write_cstg
from kinorb.geodesy.time import DAY_NS
from kinorb.pipeline.dynamic import fit_stored_arc
from kinorb.pipeline.summary_text import solution_summary
from kinorb.simulate import laser
from tests.support.scene import DAY, ORBIT, SPAN, TWIN, clock_text, level1b, orbit_text


def solve_arguments(scene, **changed):
    flags = [
        word for role, path in scene.files(**changed).items() for word in (f"--{role}", str(path))
    ]
    return ["solve", "--satellite", "GRACE-A", *flags, "--out", str(scene.folder / "öut $(dir)")]


def test_solve_compare_slr_and_plot(scene, capsys):
    out = scene.folder / "öut $(dir)"
    points = scene.write(
        "points", write_cstg(laser.normal_points(TWIN, ORBIT, (DAY, DAY + DAY_NS)))
    )
    stations = scene.write("stations", laser.stations_file())
    commands = [
        solve_arguments(scene, obs=level1b("GPS1B")),
        [
            "compare",
            out / "orbit.parquet",
            "--reference",
            scene.write("truth", level1b("GNV1B")),
            "--out",
            out,
        ],
        [
            "slr",
            out,
            "--satellite",
            "grace-a",
            "--normal-points",
            points,
            "--stations",
            stations,
            "--eccentricities",
            stations,
            "--out",
            out,
        ],
        ["plot", out],
    ]
    assert [main(list(map(str, command))) for command in commands] == [0] * 4
    output = capsys.readouterr().out
    assert "240 of 240 (100.0 %)" in output
    assert output.count("(simulated data)") == 3
    assert {"residuals.png", "differences.pdf", "slr.png", "sky.png"} <= {
        p.name for p in out.glob("figures/*")
    }

    promised = {
        "orbit": "time_gps x_m y_m z_m clock_m n_sats sigma_x_m sigma_y_m sigma_z_m usable",
        "residuals": "time_gps prn lc_m elevation_deg azimuth_deg used reason",
        "slr_residuals": "time_utc station residual_m used reason",
    }
    for name, columns in promised.items():
        frame = pd.read_parquet(out / f"{name}.parquet")
        assert set(columns.split()) <= set(frame)
        assert str(frame.dtypes.iloc[0]) == "datetime64[ns]"
    about = kinorb.read_table(out / "orbit.parquet").metadata
    assert [about[key] for key in ("schema_version", "frame", "time_scale", "method")] == [
        1,
        "IGS05",
        "GPS",
        "refined",
    ]
    assert about["settings"]["wind_up"] is True
    assert {
        "file": str(scene.folder / "obs"),
        "sha256": hashlib.sha256(level1b("GPS1B")).hexdigest(),
    } in about["inputs"]


FAULTS = {
    "empty": ("obs", lambda _: b"", "the file is empty"),
    "cut": ("obs", lambda text: text[:50_020], "cut short"),
    "orbits of another day": (
        "orbits",
        lambda _: orbit_text(DAY + 5 * DAY_NS),
        "cover 2008-02-06T00:00:00 to",
    ),
    "clocks of another day": (
        "clocks",
        lambda _: clock_text().replace("2008 02 01", "2008 02 09"),
        "cover 2008-02-09",
    ),
    "attitude of another day": (
        "attitude",
        lambda _: level1b("SCA1B", (SPAN[0] + DAY_NS, SPAN[1] + DAY_NS)),
        "cover 2008-02-02",
    ),
    "another kind": ("antex", lambda _: orbit_text(), "this is an SP3 orbit"),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_bad_file_is_named_with_its_cause_and_earlier_results_stay(scene, capsys, fault):
    role, change, cause = FAULTS[fault]
    out = scene.folder / "öut $(dir)"
    out.mkdir()
    (out / "orbit.parquet").write_text("earlier")
    assert main(solve_arguments(scene, **{role: change(scene.contents[role])})) == 1
    message = capsys.readouterr().err
    assert message.startswith(f"kinorb: error: {scene.folder / role}")
    assert cause in message
    assert [(path.name, path.read_text()) for path in out.iterdir()] == [
        ("orbit.parquet", "earlier")
    ]


@pytest.mark.parametrize(
    ("more", "message"),
    [
        (["--obs", "no-such-file"], "no-such-file: cannot be read: No such file"),
        (["--start", "2008-03-01"], "there are none from 2008-03-01"),
        (["--set", "min_satelites=4"], "did you mean 'min_satellites'"),
        (["--set", "min_elevation_deg=60"], "no epoch can be solved"),
        (["--end", "2008-02-01T04:01:30", "--method", "paper"], "obs: no epoch is usable"),
        (["--method", "best"], "unknown method 'best'"),
    ],
)
def test_a_failure_exits_without_traceback_or_output(scene, more, message):
    done = subprocess.run([KINORB, *solve_arguments(scene), *more], capture_output=True, text=True)
    assert (done.returncode, done.stderr.count("\n")) == (1, 1)
    assert message in done.stderr
    assert not (scene.folder / "öut $(dir)").exists()


def test_an_output_that_cannot_be_written_leaves_nothing(scene, capsys):
    out = scene.folder / "öut $(dir)"
    (out / "orbit.sp3").mkdir(parents=True)
    assert main(solve_arguments(scene)) == 1
    assert "orbit.sp3: cannot be written" in capsys.readouterr().err
    assert [path.name for path in out.iterdir()] == ["orbit.sp3"]


def test_solve_imports_no_slow_library(scene):
    script = "import sys; from kinorb.cli.main import main; main(sys.argv[1:]); print(*sys.modules)"
    done = subprocess.run(
        [sys.executable, "-c", script, *solve_arguments(scene)], capture_output=True, text=True
    )
    assert "pyarrow" in done.stdout.split()
    assert not [name for name in done.stdout.split() if name.startswith("kinorb.campaign")]
    assert not {"pandas", "scipy", "pydantic", "matplotlib", "requests"} & set(done.stdout.split())


def test_init_keeps_a_users_configuration_and_never_overwrites_a_foreign_snakefile(
    tmp_path, capsys
):
    assert main(["init", str(tmp_path)]) == 0
    (tmp_path / "config/config.yaml").write_text("mine")
    assert main(["init", str(tmp_path)]) == 0
    (tmp_path / "Snakefile").write_text("mine")
    assert main(["init", str(tmp_path)]) == 1
    assert "Snakefile would be overwritten" in capsys.readouterr().err
    assert {(tmp_path / name).read_text() for name in ("Snakefile", "config/config.yaml")} == {
        "mine"
    }


def test_plot_draws_what_a_folder_has_and_nothing_of_an_earlier_orbit(scene, capsys):
    out, other = scene.folder / "öut $(dir)", scene.folder / "other"
    scene.solve(method="paper", out=other)
    assert main(solve_arguments(scene)) == 0
    for folder in (out, scene.folder / "alone"):
        assert (
            main(
                [
                    "compare",
                    str(out),
                    "--reference",
                    str(other / "orbit.parquet"),
                    "--out",
                    str(folder),
                ]
            )
            == 0
        )
    assert (
        0.02 < kinorb.read_table(out / "differences.parquet").metadata["summary"]["rms_3d_m"] < 0.2
    )
    assert main([*solve_arguments(scene), "--end", "2008-02-01T05:00"]) == 0
    assert [main(["plot", str(scene.folder / name)]) for name in (out, "alone", "nothing")] == [
        0,
        0,
        1,
    ]
    assert "differences.parquet is of another orbit" in capsys.readouterr().err
    assert [
        (folder / "figures/differences.png").exists() for folder in (out, scene.folder / "alone")
    ] == [False, True]


def test_a_reference_is_read_once_and_so_may_come_through_a_pipe(scene):
    assert main(solve_arguments(scene)) == 0
    out, truth = scene.folder / "öut $(dir)", level1b("GNV1B")
    command = [KINORB, "compare", out, "--reference", "/dev/stdin", "--out", out]
    subprocess.run(command, input=truth, check=True, capture_output=True)
    from_file = kinorb.compare_orbit(out, scene.write("truth", truth)).metadata["summary"]
    assert kinorb.read_table(out / "differences.parquet").metadata["summary"] == from_file


def summary_lines(orbit):
    return dict(re.split("  +", line.strip()) for line in solution_summary(orbit).splitlines()[1:])


def test_a_summary_needs_only_the_stored_orbit(scene, capsys):
    out = scene.folder / "öut $(dir)"
    assert main(solve_arguments(scene)) == 0
    orbit = kinorb.read_table(out / "orbit.parquet")
    *printed, last = capsys.readouterr().out.splitlines()
    assert printed == solution_summary(orbit).splitlines()
    assert re.split("  +", last.strip()) == ["written to", str(out)]
    assert summary_lines(orbit)["attitude"] == "measured at 240 of 240 (100.0 %) epochs"
    orbit.metadata["summary"]["epochs_attitude_measured"] = 0
    assert summary_lines(orbit)["attitude"] == "nominal"

    assert summary_lines(fit_stored_arc(out, None).orbit) == {
        "kind of orbit": "reduced-dynamic",
        "status": "no data",
        "reason": "no gravity field",
    }


def test_refresh_takes_products_and_days_and_writes_out_spans():
    words = "--product clocks level1b --days 2008-02-28..2008-03-01 2008-02-03 --days 2008-02-29"
    options = build_parser().parse_args(["refresh", *words.split()])
    assert options.products == ["clocks", "level1b"]
    assert options.days == ["2008-02-03", "2008-02-28", "2008-02-29", "2008-03-01"]


@pytest.mark.parametrize(
    ("word", "cause"),
    [
        ("2008-02-30", "is neither a day"),
        ("2008-02-01..", "is neither a day"),
        ("2008-02-02..2008-02-01", "ends before it starts"),
    ],
)
def test_refresh_refuses_what_is_no_day(capsys, word, cause):
    with pytest.raises(SystemExit):
        build_parser().parse_args(["refresh", "--days", word])
    assert f"--days: {word!r} {cause}" in capsys.readouterr().err
