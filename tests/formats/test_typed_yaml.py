import pytest
from hypothesis import given
from hypothesis import strategies as st

from kinorb.errors import InputError, KinorbWarning
from kinorb.formats.typed_yaml import read_yaml


@pytest.mark.parametrize(
    ("text", "line", "remedy"),
    [
        ("leo:\n\tperiod_s: 5600\n", 2, "replace each tab"),
        ("leo:\n  period_s:\t5600\n", 2, "replace each tab"),
        ("leo:\n  a: 1\n\xa0\xa0b: 2\n  c: 3\n", 3, "non-breaking"),
        ("leo:\n  period_s:5600\n  sp3_id: L47\n", 2, "space after the colon"),
        ("slr: false\nstart:2008-02-01\nend: 2008-02-03\n", 2, "space after the colon"),
        ("slr: false\nkband = false\n", 2, "equals sign"),
        ("slr: false\nsatellites:\n- grace-a\n-grace-b\n", 4, "space after the hyphen"),
        ("leo:\n  period_s: 5600\n   sp3_id: L47\n", 3, "indent"),
        ("leo:\n    period_s: 5600\n  sp3_id: L47\n", 3, "indent"),
        ("slr: false\nsatellites: [grace-a, grace-b\nend: 1\n", 2, "close the \\["),
        ("download: {retries: 3\n\n", 1, "close the {"),
        ("a: 1\ncampaign: 'mine\nslr: false\n", 2, "close the quotation"),
        ('a: 1\ndata_dir: "C:\\Users\\me"\n', 2, "backslash"),
        ("a: 1\nurl: {data_dir}/rinex\n", 2, "placeholder"),
        ("names: [igs{week}{dow}.sp3]\n", 1, "placeholder"),
        ('url: "{data_dir}"/rinex\n', 1, "whole value"),
        ("hosts:\n  *: /data\n", 2, "quotes"),
        ("names: *.sp3\n", 1, "quotes"),
        ("campaign: @home\n", 1, "quotes"),
        ("download: retries: 3\n", 1, "line of its own"),
        ("satellites: - grace-a\n", 1, "line of its own"),
        ("My campaign\nslr: false\n", 1, "start a comment"),
        ("slr: false\nkband false\nend: 1\n", 2, "key: value"),
        ("slr: false\n---\nkband: false\n", 2, "one document"),
        ("start: 2008-02-01\nend: 2008-02-30\n", 2, "no such date"),
        ("```yaml\nslr: false\n```\n", 1, "backticks"),
        ("a: 1\nb: \x1b2\n", 2, "control characters"),
    ],
)
def test_a_typing_mistake_is_reported_with_its_line_and_its_remedy(text, line, remedy):
    with pytest.raises(InputError, match=rf"my.yaml, line {line}: .*{remedy}"):
        read_yaml("my.yaml", text.encode())


def test_a_duplicate_key_is_warned_of_but_not_one_that_amends_a_merge():
    with pytest.warns(KinorbWarning, match="line 3: settings appears twice"):
        assert read_yaml("f", "settings: 1\nslr: no\nsettings: 2\n")["settings"] == 2
    assert read_yaml("f", "a: &a {x: 1}\nb: {<<: *a, x: 2}\n")["b"] == {"x": 2}


def test_values_can_be_had_as_typed_and_from_any_encoding():
    content = "campaign: 2008_02\r\n".encode("utf-16")
    assert read_yaml("f", content, as_typed=True) == {"campaign": "2008_02"}


@pytest.mark.filterwarnings("ignore::kinorb.errors.KinorbWarning")
@given(st.text("ab1 :-[]{},\"'\n\t#*&!|%?\\", max_size=30))
def test_no_message_is_the_parsers_own(text):
    try:
        read_yaml("f", text)
    except InputError as error:
        assert error.line and "<unicode string>" not in error.cause and "token" not in error.cause
