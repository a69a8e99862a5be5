"""The demo of a beam that is cooled and then bent."""

import pytest
from demos.scripts import run


@pytest.mark.full
@pytest.mark.filterwarnings("error::fe2fft.ModelWarning")
def test_cooling_softens_the_beam_from_the_first_step(tmp_path):
    found = run("cooling", tmp_path, size=16, cells=(2, 6))
    cooled, plain = found["cooled"], found["not_cooled"]
    modulus = 0.35 * 400e3 + 0.65 * 70e3
    assert plain[1] == pytest.approx(5 * 0.8 * 120**4 / (384 * modulus * 10**3 / 12), rel=0.06)
    assert cooled[1] > 1.05 * plain[1]
    assert cooled[-1] > 5 * plain[-1]
