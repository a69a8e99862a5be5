"""The demos that rest on gradients through both scales."""

import numpy as np
import pytest
from demos.scripts import run

pytestmark = [pytest.mark.full, pytest.mark.filterwarnings("error::fe2fft.ModelWarning")]


def test_identification(tmp_path):
    found = run("identification", tmp_path)
    np.testing.assert_allclose(found["fitted"], found["true"], rtol=0.02)


def test_cell_design(tmp_path):
    found = run("cell_design", tmp_path)
    assert found["volume_fraction"] == pytest.approx(0.4, abs=1e-3)
    assert found["design, thresholded"] == pytest.approx(found["densities"], rel=0.05)
    assert found["design, thresholded"] > 2 * max(found["honeycomb"], found["round holes"])
