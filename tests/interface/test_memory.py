"""A job that would not fit is refused in a line."""

import subprocess
import sys

import pytest

import symepi as se
from symepi.memory import require_memory

UNDER_A_CAP = """
import resource
from symepi.memory import available_memory, require_memory
resource.setrlimit(resource.RLIMIT_AS, (10**9, 10**9))
bytearray(int(0.9 * available_memory()))
require_memory(1e9, "the job", "ask for less")
"""


def test_the_stated_limit():
    require_memory(1e6, "the job", "ask for less", limit=1e6)
    with pytest.raises(se.SymepiError, match="the job needs about 0.002 GB .* the limit is 0.001 GB: ask for less"):
        require_memory(2e6, "the job", "ask for less", limit=1e6)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces a cap on address space")
def test_what_is_available_under_a_cap_can_be_had_and_more_is_refused():
    last = subprocess.run([sys.executable, "-c", UNDER_A_CAP], capture_output=True, text=True).stderr.splitlines()[-1]
    assert "SymepiError: the job needs about 1 GB of memory, and this process can get 0." in last
