"""FE² is the limit of the resolved structure, which dolfinx solves with no code of ours."""

import runpy

import numpy as np
import pytest
from support import ROOT


@pytest.mark.full
@pytest.mark.filterwarnings("error::fe2fft.ModelWarning")
def test_the_direct_reaction_approaches_that_of_fe2_in_proportion_to_the_cell_size(tmp_path):
    demo = runpy.run_path(str(ROOT / "demos" / "direct_simulation" / "direct_simulation.py"))
    found = demo["main"](size=8, out=tmp_path)
    gaps = np.array([found[f"direct_{n}"] for n in (2, 4, 8)]) - found["fe2"]
    assert gaps[:-1] / gaps[1:] == pytest.approx([2, 2], rel=0.1)
    assert 2 * found["direct_8"] - found["direct_4"] == pytest.approx(found["fe2"], rel=2e-4)
    assert (tmp_path / "direct_simulation.png").is_file()
