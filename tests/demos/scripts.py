"""Running a demo that is a script."""

import runpy

from support import ROOT


def load(name):
    """The script's global names."""
    return runpy.run_path(str(ROOT / "demos" / name / f"{name}.py"))


def run(name, out, **options):
    """What its `main` returns, once that has saved its picture."""
    found = load(name)["main"](out=out, **options)
    assert (out / f"{name}.png").is_file()
    return found
