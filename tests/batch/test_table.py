import numpy as np
from numpy.testing import assert_array_equal

from napari_speckle.batch.table import Table


def test_a_table_becomes_a_data_frame_with_its_numbers_and_its_text():
    rows = [{"frame": 0, "rho": 0.1, "status": "converged"}, {"frame": 1, "status": "=failed"}]
    table = Table.from_rows(rows)
    frame = table.to_pandas()
    assert list(frame) == ["frame", "rho", "status"] and frame["frame"].dtype.kind == "i"
    assert_array_equal(frame["rho"], [0.1, np.nan])
    assert list(frame["status"]) == ["converged", "=failed"]
    frame.loc[0, "rho"] = 9
    assert table["rho"][0] == 0.1
