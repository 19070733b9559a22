import subprocess
import sys
from importlib.resources import files

from npe2 import PluginManifest


def test_the_manifest_is_valid_and_names_real_commands():
    PluginManifest.from_file(str(files("napari_speckle") / "napari.yaml")).validate_imports()


def test_the_scripting_functions_need_no_window():
    code = "import sys, napari_speckle.plugin; assert 'qtpy.QtWidgets' not in sys.modules"
    subprocess.run([sys.executable, "-c", code], check=True)
