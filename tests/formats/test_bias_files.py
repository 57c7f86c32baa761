"""Bias-SINEX, tables of code biases, and the wide-lane biases in a clock file's header."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import kinorb
from kinorb.geodesy.time import DAY_NS, parse_time
from kinorb.pipeline import roles
from kinorb.pipeline.loading import load
from tests.support.files import header_line, read

NANOSECOND_M = 0.299792458
DAY = parse_time("2021-07-29")
SINEX = """\
%=BIA 1.00 TST 2021:218:00000 TST 2021:210:00000 2021:211:00000 A 00000007
+BIAS/SOLUTION
*BIAS SVN_ PRN STATION__ OBS1 OBS2 BIAS_START____ BIAS_END______ UNIT __ESTIMATED_VALUE____
 OSB  G063 G01           C1C       2021:210:00000 2021:211:00000 ns                 -1.5000
 OSB  G063 G01           L2W       2021:210:00000 2021:210:86370 cyc   0.25000000000000E+00
 DSB  G061 G02           C1C  C1W  2021:210:43200 0000:000:00000 ns                  2.0000
 OSB  G061 G02           L1C       2021:210:00000 2021:211:00000 ns                     NaN
 OSB  G063 G01           L5Q       2021:210:00000 2021:211:00000 ns                  3.0000
 OSB  G    G   ABCD00XYZ C1C       2021:210:00000 2021:211:00000 ns                  4.0000
 OSB  E219 E36           C1C       2021:210:00000 2021:211:00000 ns                  5.0000
-BIAS/SOLUTION
%=ENDBIA
"""
TABLE = """\
A MONTHLY GPS P1-C1 DCB SOLUTION, YEAR 2020, MONTH 12
-----------------------------------------------------

DIFFERENTIAL (P1-C1) CODE BIASES FOR SATELLITES AND RECEIVERS:

PRN / STATION NAME        VALUE (NS)  RMS (NS)
***   ****************    *****.***   *****.***
G07                          -1.250       0.002
R01                           0.500       0.002
G     ABCD 12345M001          3.000       0.010
"""


def clock_file(date="2021  7 29"):
    header = [
        ("     3.00           C", "RINEX VERSION / TYPE"),
        (f"WL G01  {date} 12  0  0.000000  1   -0.125000E+01  0102", "COMMENT"),
        (f"WL E02 {date} 12  0  0.000000  1   -4.400000E-01  0105", "COMMENT"),
        ("", "END OF HEADER"),
    ]
    records = [
        f"AS G{prn:02d}  2021 07 {day} 00 00  0.000000  1    1.000000000000E-04"
        for day in (29, 30)
        for prn in (1, 2)
    ]
    return "\n".join([*(header_line(*line) for line in header), *records, ""])


def test_only_satellites_on_the_bands_in_use_are_read():
    biases = read("biases", SINEX)
    assert (biases.prn[1], biases.signal[1]) == (236, "C1C")
    assert_allclose(biases.bias_m[1], 5 * NANOSECOND_M)
    biases = biases.take(biases.prn < 100)
    assert biases.signal.tolist() == ["C1C", "C1C-C1W", "L2W"]
    assert biases.prn.tolist() == [1, 2, 1]
    assert_allclose(biases.bias_m, [-1.5 * NANOSECOND_M, 2 * NANOSECOND_M, 0.244210 / 4], rtol=1e-5)
    assert (biases.time_ns - DAY).tolist() == [0, DAY_NS // 2, 0]
    assert biases.end_ns[0] == biases.end_ns[2] == DAY + DAY_NS < biases.end_ns[1]


def test_a_table_is_valid_for_its_month():
    biases = read("biases", TABLE)
    assert (biases.prn.tolist(), biases.signal.tolist()) == ([7], ["C1W-C1C"])
    assert_allclose(biases.bias_m, -1.25 * NANOSECOND_M)
    assert (biases.time_ns, biases.end_ns) == (parse_time("2020-12-01"), parse_time("2021-01-01"))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (SINEX[:400], "cut short"),
        (SINEX.replace("-1.5000", "-1.5x00"), "line 4: no number"),
        (SINEX.replace("cyc ", "m   "), "line 5: the unit"),
        (SINEX.replace("2021:210:43200", "2021:410:43200"), "line 6: no such date"),
        (SINEX.replace(" G0", " R0").replace("E36", "C36"), "no biases of GPS or Galileo"),
        (TABLE.replace("P1-C1", "P1-P2"), "only P1-C1 and P2-C2"),
        (TABLE[: TABLE.index("1.250") + 3], "cut short"),
    ],
)
def test_a_bad_file_is_refused_with_its_cause(content, message):
    with pytest.raises(kinorb.InputError, match=message):
        read("biases", content)


def test_header_biases_go_with_the_clocks_of_their_day():
    assert_allclose(read("clocks", clock_file()).wide_lane_cycles, [-1.25, np.nan, np.nan, np.nan])
    with pytest.warns(kinorb.KinorbWarning, match="are of 2021-07-20"):
        assert np.isnan(read("clocks", clock_file("2021  7 20")).wide_lane_cycles).all()


@pytest.mark.parametrize(
    ("name", "signal", "printed_ns", "antenna_applied"),
    [
        ("COM21684.BIA.gz", "L2W", -1.28218, False),
        ("COD0MGXFIN_20240110000_01D_01D_OSB.BIA.gz", "C1C", 9.5395, True),
        ("WHU0IGSFIN_20082790000_01D_01D_ABS.BIA.Z", "C1W", 5.602, False),
        ("P1C12004.DCB", "C1W-C1C", 1.511, False),
    ],
)
def test_real_files_read_to_their_printed_values(data, name, signal, printed_ns, antenna_applied):
    biases = load(roles.BIASES, data / "biases" / name)
    (row,) = np.flatnonzero((biases.prn == 1) & (biases.signal == signal))
    assert_allclose(biases.bias_m[row], printed_ns * NANOSECOND_M)
    assert biases.antenna_applied[row] == antenna_applied
