"""Hardening curves as spreadsheets save them, and those that are not what they should be."""

import numpy as np
import pytest

from fe2fft import InputError, ModelWarning
from fe2fft.micro import J2

ROWS = [[0, 950], [0.002, 1060.5], [0.02, 1200]]


def curve_of(text, folder, encoding="utf-8"):
    (folder / "curve.csv").write_bytes(text.encode(encoding))
    return J2(E=200e3, nu=0.3, curve=folder / "curve.csv").curve


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("0,950\n0.002,1060.5\n0.02,1200", "utf-8-sig"),
        (
            "Probe 3;;\r\n;;\r\nDehnung;Spannung N/mm²;\r\n0;950;\r\n0,002;1060,5;\r\n2E-02;1200;\r\n;;\r\n",
            "cp1252",
        ),
        ("p\tσ\r\n0\t950\r\n0,002\t1\xa0060,5\r\n0,02\t1\xa0200\r\n", "utf-16"),
        ('"p","stress, true"\n"0","950"\n"0,002","1060,5"\n"0,02","1200"\n', "utf-8"),
        (',p,stress\n,0.000,950.0\n,0.002,"1,060.5"\n\n,0.020,"1,200.0"\n', "utf-8"),
        ("# p  stress\n  0.0e+00   950\n  2.0e-03  1060.5  # a remark\n  .02 1200\n", "utf-8"),
        ("p (%), stress\n0%, 950\n0.2%, 1060.5\n2%, 1200\n", "utf-8"),
        ("0, 950,\n0.002, 1060.5,\n0.02, 1200.,\n", "utf-8"),
    ],
)
def test_files(text, encoding, tmp_path):
    np.testing.assert_array_equal(curve_of(text, tmp_path, encoding), ROWS)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("e,s\n0.001,200\n0.01,300", r"line 2 \(0.001, 200\): the curve starts at an elastic strain"),
        ("0,0\n0.001,200\n0.01,300", "line 1 .* includes the elastic range"),
        ("0,2\n0.0005,101\n0.001,200\n0.01,300", "line 2 .* risen with the slope E"),
        ("0.01,200\n0.02,300", "first plastic strain must be 0"),
        ("200,0\n300,0.01", "columns are swapped"),
        ("e,s\n0,200\n\n0.01,300\n0.01,310", "line 5 .* does not rise"),
        ("0,200\n0.1,300\n0.1001,20", "line 3 .* before the fracture"),
        ("0,200\n0.1,-3", "line 2 .* must be positive"),
        ("strain [%];stress\n0;200\n1;300", "line 1: the strain is in percent"),
        ("0;950\n0.002;1,060", "line 2: cannot tell what number '1,060' is"),
        ("0;950\n1;1,060", "line 2: cannot tell what number '1,060' is"),
        ("0,200\n0,01,300", "line 2: a curve has two columns"),
        ("0,200,20\n0.01,300,20", "line 1: a curve has two columns"),
        ("0,200\n0.01,#N/A\n0.02,300", "line 2: a curve has two columns"),
        ("0,200\n0.01,\n0.02,300", "line 2: a curve has two columns"),
        ("e,s\n0,n/a\n0.01,300", "line 2: a curve has two columns"),
        ("", "no rows of numbers"),
    ],
)
def test_refusals(text, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        curve_of(text, tmp_path)


def test_a_fault_in_rows_of_numbers_names_its_row():
    with pytest.raises(InputError, match=r"curve, row 3 \(0.002, 1060.5\): the plastic strain does not rise"):
        J2(E=200e3, nu=0.3, curve=np.array(ROWS)[[0, 2, 1]])


def test_noise_gets_a_warning_and_a_yield_drop_none(recwarn):
    J2(E=200e3, nu=0.3, curve=[[0, 300], [0.001, 270], [0.02, 270], [0.2, 450], [0.3, 400]])
    assert not recwarn
    with pytest.warns(ModelWarning, match="row 3: the stress falls here and in 8 more places"):
        J2(E=200e3, nu=0.3, curve=[[0.01 * n, 200 + n % 2] for n in range(20)])
