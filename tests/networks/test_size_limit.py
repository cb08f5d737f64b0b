"""A file too large to read is refused in a line, and in bounded memory."""

import gzip
import subprocess
import sys
import tracemalloc

import pytest

import symepi as se
from symepi.networks import text


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_the_limit_is_on_the_unpacked_size(pack, tmp_path, monkeypatch):
    monkeypatch.setattr(text, "MOST_BYTES", 8)
    file = tmp_path / "links"
    file.write_bytes(pack(b"1 2\n") + pack(b"2 3\n"))
    assert se.read_network(file).size == 3
    file.write_bytes(pack(b"1 2\n") + pack(b"2 34\n"))
    with pytest.raises(se.SymepiError, match="larger than the limit"):
        se.read_network(file)


def test_unpacking_stops_at_the_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(text, "MOST_BYTES", 2_000_000)
    (tmp_path / "links.gz").write_bytes(gzip.compress(b"1 2\n" * 250_000) * 200)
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
