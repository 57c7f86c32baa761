import gzip
import re

import numpy as np
import pytest

from benchmarks.dynamics import OREKIT, START_NS
from kinorb import InputError, KinorbWarning
from kinorb.geodesy.time import parse_time
from tests.support.files import read

HEAD = """A field for tests. Its
radius is given below.
begin_of_head
product_type           gravity_field
modelname              Tiny
earth_gravity_constant 0.3986004415D+15
radius                 6378136.3
max_degree             2
errors                 no
tide_system            zero_tide
end_of_head
"""
STATIC = f"""{HEAD}gfc 2 0 -4.84169D-04  0.00000D+00
gfc 2 1 -2.00000D-10  1.40000D-09
gfc 2 2  2.43938D-06 -1.40027D-06
"""
FIRST_FORMAT = STATIC.replace(
    "gfc 2 0 -4.84169D-04  0.00000D+00",
    "gfct 2 0 -4.841e-4 0 20050101\ndot 2 0 1e-9 0\nacos 2 0 1e-8 0 4.0\nasin 2 0 1e-7 0 16.0",
)
SECOND_FORMAT = STATIC.replace("errors", "format icgem2.0\nerrors").replace(
    "gfc 2 0 -4.84169D-04  0.00000D+00",
    "gfct 2 0 -4.841e-4 0 20010101.0000 20041231.2360\n"
    "gfct 2 0 -4.842e-4 0 20050101.0000 20100101.0000\n"
    "trnd 2 0 1e-9 0 20050101.0000 20100101.0000",
)


def c20(text, time):
    return read("gravity", text).coefficients(parse_time(time))[0, 2, 0]


def test_a_static_field_with_fortran_exponents_and_no_degrees_under_two():
    model = read("gravity", STATIC)
    assert (model.name, model.degree, model.tide_system) == ("Tiny", 2, "zero_tide")
    assert (model.gm_m3_s2, model.radius_m) == (3.986004415e14, 6378136.3)
    assert model.coefficients(0).tolist() == [
        [[1, 0, 0], [0, 0, 0], [-4.84169e-4, -2e-10, 2.43938e-6]],
        [[0, 0, 0], [0, 0, 0], [0, 1.4e-9, -1.40027e-6]],
    ]


def test_unnormalised_coefficients_are_normalised():
    text = HEAD.replace("errors", "norm unnormalized\nerrors")
    text += "gfc 2 0 -1.0826359e-3 0\ngfc 2 2 1.5746e-6 -0.9039e-6\n"
    found = read("gravity", text).coefficients(0)[0, 2]
    assert found == pytest.approx([-1.0826359e-3 / 5**0.5, 0, 1.5746e-6 / (5 / 12) ** 0.5])
    with pytest.raises(InputError, match=r"C20 is -0\.001083 .* `norm` may be wrong"):
        read("gravity", text.replace("unnormalized", "fully_normalized"))


@pytest.mark.parametrize(
    ("spelling", "system"),
    [
        ("zero tide", "zero_tide"),
        ("Zero-Tide (IERS 2010)", "zero_tide"),
        ("tide free", "tide_free"),
        ("conventional tidefree", "tide_free"),
        ("mean tide", "mean_tide"),
        ("not applicable", "unknown"),
        ("", "unknown"),
    ],
)
def test_the_tide_system_in_any_spelling(spelling, system):
    assert read("gravity", STATIC.replace("zero_tide", spelling)).tide_system == system


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("errors                 no", "errors unknown"),
        ("errors                 no", "errors formal"),
        ("errors                 no", "generating_institute TU Graz\nnorm fully normalised"),
        ("end_of_head", "radius and GM are those of EGM96\nformat of the lines:\n END_OF_HEAD =="),
        ("begin_of_head\n", ""),
        ("max_degree   ", "MAX_DEGREE:\t"),
        ("earth_gravity_constant", "gravity_constant"),
        ("gravity_field", "gravity field"),
        ("gfc 2 1", "# a comment\nkey L M C S\n  GFC\t2 1"),
        ("-1.40027D-06\n", "-1.40027D-06 a remark\nend_of_data"),
        ("gfc 2 1", "gfc 0 0 1.0 0\ngfc 0 0 1.0d0 0\ngfc 2 1"),
    ],
)
@pytest.mark.parametrize("text", [STATIC, FIRST_FORMAT, SECOND_FORMAT], ids=["static", "1", "2"])
def test_variants_of_the_format_give_the_same_field(text, old, new):
    assert old in text
    time_ns = parse_time("2009-01-01")
    plain, varied = (read("gravity", one) for one in (text, text.replace(old, new)))
    assert np.array_equal(varied.coefficients(time_ns), plain.coefficients(time_ns))
    assert (varied.radius_m, varied.tide_system) == (plain.radius_m, plain.tide_system)


def test_coefficients_that_are_left_out_are_zero():
    text = re.sub("gfc 2 1.*\n", "", STATIC).replace("max_degree             2", "max_degree 4")
    found = read("gravity", text + "gfc 3 0 9.6e-7 0\ngfc 4 1 -5.4e-7 -4.7e-7\n").coefficients(0)
    assert found[0, 2:].tolist() == [
        [-4.84169e-4, 0, 2.43938e-6, 0, 0],
        [9.6e-7, 0, 0, 0, 0],
        [0, -5.4e-7, 0, 0, 0],
    ]


def test_coefficients_under_an_unknown_key_are_skipped_with_a_warning():
    with pytest.warns(KinorbWarning, match="line 13: lines whose key is none of gfc, "):
        model = read("gravity", STATIC.replace("gfc 2 1", "cfg 2 1"))
    assert not model.coefficients(0)[:, 2, 1].any()


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        ("gfc 0 0 0 0\ngfc 2 0 -4.8e-9 0\ngfc 2 2 2e-11 -1e-11", "C20 is -4.8e-09"),
        ("gfc 0 0 1 0\ngfc 2 0 1.6e-9 0\ngfc 2 2 2.439e-6 -1.4e-6", "C20 is 1.6e-09"),
        ("gfc 0 0 1 0\ngfc 2 0 -4.84167e-4 0\ngfc 2 2 0 0", "C22 is 0 and not 2.439e-06"),
        ("gfc 0 0 -2e-4 0\ngfc 2 0 -4.84167e-4 0\ngfc 2 2 2.439e-6 -1.4e-6", "C00 is -0.0002"),
    ],
    ids=["anomalies", "less the normal field", "normal field", "another mass"],
)
def test_what_is_not_the_whole_field_is_refused(lines, cause):
    with pytest.raises(InputError, match=f"not the Earth's whole gravity field: its {cause}"):
        read("gravity", f"{HEAD}{lines}\n")


def test_terms_that_vary_in_time():
    assert c20(FIRST_FORMAT, "2009-01-01") == pytest.approx(
        -4.841e-4 + 4e-9 + 1e-8 + 1e-7, abs=1e-15
    )
    assert c20(SECOND_FORMAT, "2004-12-31T23:59") == -4.841e-4
    assert c20(SECOND_FORMAT, "2009-01-01") == pytest.approx(-4.842e-4 + 4e-9, abs=1e-15)
    with pytest.raises(InputError, match="time-variable terms do not cover 2010-01-01"):
        c20(SECOND_FORMAT, "2010-01-01")


# Orekit takes a date of format 1.0 for its noon.
@pytest.mark.parametrize(
    ("name", "limit"), [("eigen-6s-truncated", 1e-12), ("EIGEN-6S4-v2-truncated", 1e-14)]
)
def test_real_time_variable_fields_as_orekit_reads_them(data, name, limit):
    model = read("gravity", (data / f"gravity/{name}.gz").read_bytes())
    ours, theirs = model.coefficients(START_NS)[:, :4, :4], np.load(OREKIT)[name]
    assert np.abs(ours - theirs).max() < limit
    assert np.abs(model.coefficients(parse_time("2008-08-01"))[:, :4, :4] - theirs).max() > 5e-11


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (STATIC[:-6], "line 14: the file is cut short"),
        (STATIC[:-20], "line 14: the file is cut short"),
        (STATIC[:-34], "cut short here: the header promises degree 2, but degree 2, order 2 is"),
        (HEAD, "cut short here: there are no coefficients"),
        (HEAD[:-20], "cut short here: there is no end_of_head"),
        (STATIC.replace("radius      ", "size"), "radius is missing from the header"),
        (STATIC.replace("D+15", "D+06"), "not the Earth's GM"),
        (STATIC.replace("6378136.3", "6378.1363"), "not the Earth's radius"),
        (STATIC.replace("gravity_field", "topography"), "not a gravity field"),
        (STATIC.replace("0.3986004415D+15", "4.9028D+12"), "may be another body's"),
        (STATIC.replace("gfc 2 1", "gfc 2 3"), "line 13: no such degree and order"),
        (FIRST_FORMAT.replace(" 20050101", ""), "line 12: the date is missing"),
        (STATIC.replace("-2.00000D-10", "******"), "line 13: C and S must be numbers"),
        (STATIC + "gfc 2 1 0 0\n", "line 15: this coefficient is given twice"),
        (FIRST_FORMAT.replace(" 4.0", ""), "line 14: the period is missing"),
        (FIRST_FORMAT.replace("dot 2 0", "dot 2 1"), "no line gfct gives this term's epoch"),
        (SECOND_FORMAT.replace("20041231", "20061231"), "given twice"),
    ],
    ids=lambda value: "" if "\n" in value else value,
)
def test_a_faulty_file_is_refused_with_its_cause(text, cause):
    with pytest.raises(InputError, match=cause):
        read("gravity", text)


@pytest.mark.parametrize("by_order", [False, True])
def test_a_real_file_that_is_cut_between_lines_is_refused(data, by_order):
    lines = gzip.decompress((data / "gravity/GGM05S.gfc.gz").read_bytes()).splitlines(True)
    head, terms = lines[: -181 * 91], lines[-181 * 91 :]
    if by_order:
        terms.sort(key=lambda line: int(line.split()[2]))
    assert read("gravity", b"".join(head + terms)).degree == 180
    for kept in (-1, -3, -181, 8000, 361):
        with pytest.raises(InputError, match="promises degree 180, but degree 180, order 180"):
            read("gravity", b"".join(head + terms[:kept]))
