"""A file too large to read is refused in a line, and in bounded memory."""

import bz2
import gzip
import io
import lzma
import subprocess
import sys
import tracemalloc
import zipfile

import pytest

import symepi as se
from symepi.tables import unpack


def zipped(content, name="links"):
    with zipfile.ZipFile(data := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(name, content)
    return data.getvalue()


@pytest.mark.parametrize("pack", [bytes, gzip.compress, bz2.compress, lzma.compress, zipped])
def test_the_limit_is_on_the_unpacked_size(pack, tmp_path, monkeypatch):
    monkeypatch.setattr(unpack, "MOST_BYTES", 400)
    file = tmp_path / "links"
    file.write_bytes(pack(b"1 2\n" * 99 + b"2 3\n"))
    assert se.read_network(file).size == 3
    file.write_bytes(pack(b"1 2\n" * 99 + b"2 34\n"))
    with pytest.raises(se.SymepiError, match="larger than the limit"):
        se.read_network(file)


@pytest.mark.parametrize(
    "pack",
    [
        lambda piece: gzip.compress(piece) * 40,
        lambda piece: bz2.compress(piece) * 40,
        lambda piece: lzma.compress(piece, preset=0) * 40,
        lambda piece: zipped(piece * 40),
        lambda piece: zipped(piece * 40, "xl/workbook.xml"),
        lambda piece: zipped(gzip.compress(piece) * 40),
    ],
    ids=["gzip", "bzip2", "xz", "zip", "xlsx", "gzip in zip"],
)
def test_unpacking_stops_at_the_limit(pack, tmp_path, monkeypatch):
    monkeypatch.setattr(unpack, "MOST_BYTES", 2_000_000)
    (tmp_path / "links.gz").write_bytes(pack(b"\n" * 1_000_000))
    tracemalloc.start()
    try:
        with pytest.raises(se.SymepiError, match="limit of 2 MB"):
            se.read_network(tmp_path / "links.gz")
        assert tracemalloc.get_traced_memory()[1] < 20e6
    finally:
        tracemalloc.stop()


CAPPED = """
import resource, sys
from symepi import SymepiError, read_network
mapped = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (mapped + 100_000_000,) * 2)
try:
    read_network(sys.argv[1])
except SymepiError as error:
    print(error)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="needs a cap on memory")
@pytest.mark.parametrize(
    "piece, message", [(b"1 2\n", "reading it needs about"), (b"12 ", "took all the memory")], ids=["lines", "one line"]
)
def test_a_file_within_the_limit_that_does_not_fit_in_memory(piece, message, tmp_path):
    (tmp_path / "links.gz").write_bytes(gzip.compress(piece * 1_500_000))
    done = subprocess.run([sys.executable, "-c", CAPPED, tmp_path / "links.gz"], capture_output=True, text=True)
    assert message in done.stdout and done.stdout.count("\n") == 1 and not done.stderr
