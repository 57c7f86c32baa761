import bz2
import gzip
import io
import resource
import subprocess
import tarfile
import zipfile

import ncompress
import pytest

from benchmarks.common import KINORB
from kinorb import InputError
from kinorb.formats import source, text
from tests.support.files import read, values_of
from tests.support.samples import samples


def zip_bomb():
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for number in range(4):
            archive.writestr(str(number), b"0" * 2**25)
    return buffer.getvalue()


def sparse_tarball():
    """Return a tarball with one header that claims 8 GB of holes."""
    member = tarfile.TarInfo("holes")
    member.pax_headers = {"GNU.sparse.map": "0,0", "GNU.sparse.size": str(2**33)}
    return member.tobuf(tarfile.PAX_FORMAT) + bytes(1024)


def tar_header(name, size):
    member = tarfile.TarInfo(name)
    member.size = size
    return member.tobuf(tarfile.GNU_FORMAT)


BOMBS = {
    "gzip": lambda: gzip.compress(b"0" * 2**24) * 512,  # 8 GB
    "nested gzip": lambda: gzip.compress(gzip.compress(b"0" * 2**24) * 512),
    "bzip2": lambda: bz2.compress(b"0" * 2**22) * 2048,
    "compress": lambda: ncompress.compress(b"0" * 2**27),
    "zip": zip_bomb,
    "tarball's unwanted member": lambda: (
        gzip.compress(tar_header(".hidden", 2**33)) + gzip.compress(b"0" * 2**24) * 512
    ),
    "sparse tar": sparse_tarball,
}


@pytest.mark.parametrize("kind", BOMBS)
def test_a_bomb_is_refused_under_caps_on_memory_and_time(kind, tmp_path):
    def caps():
        resource.setrlimit(resource.RLIMIT_DATA, (2**31, 2**31))
        resource.setrlimit(resource.RLIMIT_CPU, (30, 30))

    (tmp_path / "bomb").write_bytes(BOMBS[kind]())
    command = [KINORB, "compare", "bomb", "--reference", "bomb", "--out", "out"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, preexec_fn=caps)
    assert done.returncode == 1
    assert done.stderr.startswith("kinorb: error: bomb: unpacks to more than")


def test_a_tarballs_paths_and_links_lead_nowhere(tmp_path, monkeypatch):
    content, buffer = samples()["GPS1B"][1], io.BytesIO()
    (tmp_path / "secret").write_bytes(samples()["rinex2"][1].replace(b" 08 02", b" 09 02"))
    with tarfile.open(fileobj=buffer, mode="w:gz") as tarball:
        for kind in (tarfile.SYMTYPE, tarfile.LNKTYPE, tarfile.FIFOTYPE):
            link = tarfile.TarInfo(f"link{kind.decode()}")
            link.type, link.linkname = kind, str(tmp_path / "secret")
            tarball.addfile(link)
        member = tarfile.TarInfo("../escaped")
        member.size = len(content)
        tarball.addfile(member, io.BytesIO(content))
    (tmp_path / "inside").mkdir()
    monkeypatch.chdir(tmp_path / "inside")
    assert values_of(read("observations", buffer.getvalue())) == values_of(
        read("observations", content)
    )
    assert sorted(path.name for path in tmp_path.rglob("*")) == ["inside", "secret"]


def test_long_lines_and_many_lines_and_many_members_are_refused(monkeypatch):
    content = samples()["sp3"][1]
    with pytest.raises(InputError, match="line 19: the line is longer than 4096"):
        read("orbits", content.replace(b"a comment", b"x" * 5000))
    monkeypatch.setattr(text, "MAX_LINES", 20)
    with pytest.raises(InputError, match="more than 20 lines"):
        read("orbits", content)
    monkeypatch.setattr(source, "MAX_MEMBERS", 1)
    with pytest.raises(InputError, match="more than 1 members"):
        read("orbits", zip_bomb())
