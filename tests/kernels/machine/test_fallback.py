"""Without the LLVM code, or without Numba at all, the answers are the same, with one warning."""

import os
import pickle
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pytest
from kernels.machine import answers

from napari_speckle.kernels.machine import fallback
from napari_speckle.kernels.machine.compiling import jit, tuned

SCRIPT = """
import pickle, sys, warnings
warnings.simplefilter("always", RuntimeWarning)
{damage}
from kernels.machine import answers
pickle.dump([getattr(answers, name)() for name in sys.argv[1:]], sys.stdout.buffer)
"""
BAD_IMPORT = "sys.modules['napari_speckle.kernels.machine.microkernel'] = None"
BAD_CODE = """
from napari_speckle.kernels.machine import intrinsics
intrinsics.call = lambda builder, *_: builder.ret(intrinsics.INT64(0))
"""


def check(parts, cause, damage="", **variables):
    path = os.pathsep.join([str(Path(__file__).parents[2]), *sys.path])
    command = [sys.executable, "-c", SCRIPT.format(damage=damage), *parts]
    environment = os.environ | variables | {"PYTHONPATH": path}
    process = subprocess.run(command, env=environment, capture_output=True)
    errors = process.stderr.decode()
    assert process.returncode == 0 and errors.count("RuntimeWarning") == 1, errors
    assert "plain kernels" in errors and cause in errors
    for part, results in zip(parts, pickle.loads(process.stdout), strict=True):
        tolerance = 1e-6 if part == "library" else 1e-12
        for result, expected in zip(results, getattr(answers, part)(), strict=True):
            np.testing.assert_allclose(result, expected, tolerance, tolerance)


def test_with_numba_disabled():
    check(["band", "lattice", "library"], "NUMBA_DISABLE_JIT", NUMBA_DISABLE_JIT="1")


@pytest.mark.parametrize("damage", [BAD_CODE, BAD_IMPORT], ids=["compiling", "importing"])
def test_with_a_numba_that_the_llvm_code_does_not_suit(tmp_path_factory, damage):
    cache = tmp_path_factory.getbasetemp() / "plain"  # with no fast kernels in it
    parts = ["lattice", "band"] if damage == BAD_CODE else ["band"]  # each takes seconds to compile
    check(parts, "cannot compile", damage, NUMBA_CACHE_DIR=str(cache))


def test_arguments_of_a_wrong_type_are_no_reason_to_fall_back():
    def first(x):
        return x[0]

    with pytest.raises(numba.TypingError):
        tuned(jit(first))(first)(1.0)
    assert fallback.cause() is None
