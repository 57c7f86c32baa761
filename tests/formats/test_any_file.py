"""What holds for every reader: packing, encodings, damage."""

import bz2
import gzip
import io
import warnings
import zipfile

import hatanaka
import ncompress
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from kinorb import InputError, KinorbWarning
from tests.support.files import read, values_of
from tests.support.samples import BINARY, TEXT, samples


def zip_content(content):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("folder/", b"")
        archive.writestr("folder/ANY NAME", content)
        archive.writestr("__MACOSX/folder/._ANY NAME", b"\0\5")
    return buffer.getvalue()


def replace_comment(word):
    """Return a function that replaces a sample's comment by `word`, which has the same width."""
    return lambda content: content.replace(b"a comment", word)


PACKINGS = {
    "gzip": gzip.compress,
    "compress": ncompress.compress,
    "bzip2": bz2.compress,
    "zip": zip_content,
    "gzip twice": lambda content: gzip.compress(gzip.compress(content)),
}
SAVINGS = {
    "crlf": lambda content: content.replace(b"\n", b"\r\n"),
    "cr": lambda content: content.replace(b"\n", b"\r"),
    "bom": lambda content: b"\xef\xbb\xbf" + content,
    "utf-16": lambda content: content.decode().encode("utf-16"),
    "latin-1": replace_comment("Zürich é!".encode("latin-1")),
    "utf-8": replace_comment("Zürich é!".encode()),
    "utf-8 padded by bytes": replace_comment("Zürich!!".encode()),
    "stripped": lambda content: b"\n".join(line.rstrip() for line in content.split(b"\n")),
    "padded": lambda content: b"".join(line.ljust(100) + b"\n" for line in content.splitlines()),
    "empty last lines": lambda content: content + b"\n  \n\n",
    "empty first lines": lambda content: b"\n  \n" + content,
    "no last line end": lambda content: content.rstrip(b"\n"),
    "end-of-file mark": lambda content: content + b"\x1a",
}


@pytest.mark.parametrize("name", TEXT + BINARY)
def test_any_packing_gives_the_same_values(name):
    role, content = samples()[name]
    for how, pack in PACKINGS.items():
        assert values_of(read(role, pack(content))) == values_of(read(role, content)), how


@pytest.mark.parametrize("name", TEXT)
def test_any_way_of_saving_text_gives_the_same_values(name):
    role, content = samples()[name]
    for how, save in SAVINGS.items():
        assert values_of(read(role, save(content))) == values_of(read(role, content)), how


@pytest.mark.parametrize("name", ["rinex2", "rinex3"])
def test_hatanaka_in_any_saving(name):
    role, content = samples()[name]
    compact = hatanaka.rnx2crx(content)
    for how in ("crlf", "bom", "empty first lines", "empty last lines"):
        assert values_of(read(role, SAVINGS[how](compact))) == values_of(read(role, content)), how
    # A last line without its end may be a cut number, which would still be a number.
    for cut in (compact[:-70], compact[:-1]):
        with pytest.raises(InputError, match="the-file: the Hatanaka data is cut"):
            read(role, cut)


@pytest.mark.filterwarnings("ignore::kinorb.KinorbWarning")
@pytest.mark.parametrize("name", [*TEXT, *BINARY, "KBR1B"])
def test_a_cut_anywhere_is_reported_or_leaves_whole_records(name):
    """Formats without an end mark cannot show a cut between records; no value may be wrong."""
    role, content = samples()[name]
    whole = read(role, content)
    may_pass = name in (
        "rinex2",
        "rinex3",
        "clock",
        "antex",
        "cstg",
        "post_seismic",
        "blq",
        "crd",
        "sp3",
        *["GPS1B_yaml", "KBR1B_yaml", "orbex", "quaternions"],
    )
    for size in [
        *range(0, len(content.rstrip()) - 400, 37),
        *range(max(len(content) - 400, 0), len(content.rstrip())),
    ]:
        try:
            part = read(role, content[:size])
        except InputError as error:
            assert error.file == "the-file"
            continue
        assert may_pass, size
        if hasattr(part, "time_ns"):
            tables = [
                [v for k, v in values_of(one).items() if k != "step_ns"] for one in (part, whole)
            ]
            rows = [set(map(repr, zip(*columns, strict=True))) for columns in tables]
            assert rows[0] <= rows[1], size


@pytest.mark.parametrize(
    "name", ["rinex2", "rinex3", "sp3", "clock", "antex", "crd", "stations", "GPS1B_text"]
)
def test_a_cut_inside_a_line_names_that_line(name):
    role, content = samples()[name]
    cut = content[: content.index(b"\n", len(content) * 4 // 5) - 25]
    with pytest.raises(InputError, match="cut short") as caught:
        read(role, cut)
    assert caught.value.line == cut.rstrip().count(b"\n") + 1
    with pytest.raises(InputError, match=f"line {caught.value.line + 2}: "):
        read(role, b"\n\n" + cut)


@pytest.mark.parametrize("how", ["gzip", "bzip2", "zip"])
def test_cut_packing_is_reported(how):
    with pytest.raises(InputError, match=r"the-file: .* cut or damaged"):
        read("orbits", PACKINGS[how](samples()["sp3"][1])[:-30])


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "the file is empty"),
        (b"\n<!DOCTYPE html>\n<html><body>Sign in</body></html>", "this is an HTML page"),
        (b"<?xml version='1.0'?><Error><Header/></Error>", "this is an XML document"),
        (b"\x89PNG\r\n\x1a\n\0\0", "no format that kinorb knows"),
    ],
)
def test_what_is_no_data_file_is_named_as_such(content, cause):
    for role, _ in samples().values():
        with pytest.raises(InputError, match=f"the-file.*{cause}"):
            read(role, content)


def test_a_file_of_another_kind_is_named_as_what_it_is():
    with pytest.raises(InputError, match="expected an SP3 orbit, but this is RINEX clocks"):
        read("orbits", samples()["clock"][1])
    with pytest.raises(InputError, match="but this is Level-1B SCA1B"):
        read("observations", samples()["SCA1B"][1])


EDITS = st.lists(
    st.tuples(
        st.floats(0, 1),
        st.integers(0, 12),
        st.binary(max_size=3) | st.text(" 0123456789.-+eEDGnaif*\n", max_size=12).map(str.encode),
        st.booleans(),
    ),
    min_size=1,
    max_size=4,
)


@pytest.mark.parametrize("name", TEXT + BINARY)
@settings(max_examples=120)
@given(edits=EDITS)
def test_mutated_bytes_give_a_result_or_our_own_error(name, edits):
    role, content = samples()[name]
    for place, size, new, in_place in edits:
        at = int(place * len(content))
        content = content[:at] + new + content[at + (len(new) if in_place else size) :]
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", KinorbWarning)
        try:
            assert read(role, content) is not None
        except InputError as error:
            assert str(error).startswith("the-file")
