"""The kernels are compiled for the processor at hand, so try them on the plainest one too."""

import os
import subprocess
import sys
from pathlib import Path


def test_generic_processor():
    """No vector extensions, and tiles of the shape that AVX2 uses."""
    here = Path(__file__).parent
    environment = {**os.environ, "NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""}
    environment["PYTEST_DISABLE_PLUGIN_AUTOLOAD"] = "1"  # napari's plugin is slow to load
    files = [here / f"test_{name}.py" for name in ("factorisation", "solves", "wavefront")]
    files.append(here.parent / "dissection/test_lattice_cholesky.py")
    selection = "dense_twin or names_the_row or stale_workspace"
    command = [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", "-k", selection]
    command += ["-W", "error:napari-speckle is using plain kernels"]
    result = subprocess.run([*command, *files], env=environment, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr
