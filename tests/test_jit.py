import os
import subprocess
import sys

import pytest

PROGRAM = """
import logging
from nnzoo.support.jit import compiled

logging.basicConfig(level=logging.INFO)

@compiled(nogil=True)
def triple(number):
    return 3 * number

print(triple(14), len(triple.signatures))
"""


@pytest.mark.parametrize("is_writable", [True, False])
def test_a_loop_is_compiled_and_is_cached_where_it_can_be(is_writable, tmp_path):
    program = tmp_path / "program.py"
    program.write_text(PROGRAM)
    if not is_writable:
        (tmp_path / "__pycache__").touch()  # a file in the folder's place stops root too
    nowhere = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], str(program / "folder"))
    done = subprocess.run([sys.executable, program], env=os.environ | nowhere, capture_output=True, text=True)
    assert done.stdout.split() == ["42", "1"], done.stderr
    assert any(tmp_path.rglob("*.nbc")) == is_writable
    assert "compiling" in done.stderr
    again = subprocess.run(
        [sys.executable, program], env=os.environ | nowhere, capture_output=True, text=True
    )
    assert (again.stdout, "compiling" in again.stderr) == (done.stdout, not is_writable)


def test_every_loop_is_compiled_that_way(root):
    sources = (root / "nnzoo").rglob("*.py")
    assert [path.name for path in sources if "njit" in path.read_text(encoding="utf-8")] == ["jit.py"]
