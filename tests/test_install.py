"""fe2fft as users install it: in a new environment outside the checkout. Needs the package index."""

import json
import os
import sys
import zipfile

import pytest
from support import CASES, ROOT, launch

pytestmark = pytest.mark.full


def succeed(*command, **options):
    done = launch(*command, timeout=1800, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    folder = tmp_path_factory.mktemp("dist")
    succeed(sys.executable, "-m", "pip", "wheel", "--no-deps", "--wheel-dir", folder, ROOT)
    return next(folder.glob("*.whl"))


@pytest.fixture
def user(tmp_path):
    """Options for `launch`: an empty environment, with nothing of the checkout's on PATH."""
    succeed(sys.executable, "-m", "venv", tmp_path / "env")
    path = os.pathsep.join([str(tmp_path / "env" / "bin"), os.defpath])
    return {"cwd": tmp_path, "env": os.environ | {"PATH": path, "FE2FFT_CACHE": str(tmp_path / "cache")}}


def install(requirement, user):
    succeed("pip", "install", "--constraint", ROOT / "constraints.txt", requirement, **user)


def check_beam(user):
    succeed("fe2fft", "example", "beam", **user)
    succeed("fe2fft", "run", "beam/case.toml", ranks=2, **user)
    summary = json.loads((user["cwd"] / "beam" / "results" / "summary.json").read_text())
    expected = json.loads((CASES / "beam" / "expected.json").read_text())["steps"][-1]["reaction"]
    assert summary["ranks"] == 2
    assert summary["steps"][-1]["reactions"]["xmax"][1] == pytest.approx(expected, rel=1e-6)


def test_the_wheel_holds_the_demos_and_no_litter(wheel):
    names = zipfile.ZipFile(wheel).namelist()
    demos = {name.split("/")[2] for name in names if name.startswith("fe2fft/demos/")}
    assert demos == {path.name for path in (ROOT / "demos").iterdir()}
    assert not [
        name for name in names if not name.startswith("fe2fft") or "/results" in name or ".pyc" in name
    ]


def test_the_wheel_without_and_with_dolfinx(wheel, user):
    install(wheel, user)
    succeed("fe2fft", "homogenize", CASES / "cell-2d-even" / "case.toml", "-o", "cell", **user)
    assert json.loads((user["cwd"] / "cell" / "summary.json").read_text())["converged"]
    assert "`run` does not" in succeed("fe2fft", "doctor", **user).stdout
    refused = launch("fe2fft", "run", CASES / "beam" / "case.toml", "-o", "structure", **user)
    assert refused.returncode == 2
    assert "fenicsx" in refused.stderr and "Traceback" not in refused.stderr

    install(f"{wheel}[fenicsx]", user)
    check_beam(user)


def test_a_git_url(user):
    install(f"fe2fft[fenicsx] @ git+file://localhost{ROOT}", user)
    check_beam(user)
