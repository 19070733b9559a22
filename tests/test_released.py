"""A program written against any release keeps working."""

import surface

import napari_speckle


def test_everything_that_was_released_is_still_there():
    recorded = surface.recorded()
    assert {"ns.images.files.read_image(path)", "napari-speckle fit --model auto"} < recorded
    missing = recorded - surface.today()
    assert not {line for line in missing if not line.endswith(" required")}  # a default may come


def test_nothing_released_has_a_new_required_parameter():
    recorded = surface.recorded()
    new = {line for line in surface.today() - recorded if line.endswith(" required")}
    assert not {line for line in new if line.partition("(")[0] in recorded}


def test_new_names_are_released_only_from_the_list():
    released = surface.releasable()
    assert surface.listed() <= released and "ns.despeckle(strength) = 1.0" in released
    assert "ns.Note.reworded" in surface.today() - released
    exported = {f"ns.{name}" for name in napari_speckle.__all__}
    assert exported <= released
