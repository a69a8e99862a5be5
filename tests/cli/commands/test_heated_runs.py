"""`fe2fft run` with heat."""

import csv

import pytest
from cli.command import fe2fft, options, summary, write_case

# NAFEMS T4, whose point E is at 18.25 °C.
PLATE = """
[materials.steel]
model = "linear_elastic"
E = 200e9
nu = 0.3
conductivity = 52.0

[mesh]
size = [0.6, 1.0]
cells = [12, 20]

[element]
degree = 2

[regions]
all = "steel"

[[boundary]]
on = "ymin"
temperature = 100.0

[[boundary]]
on = "xmax"
convection = { coefficient = 750.0, temperature = 0.0 }

[[boundary]]
on = "ymax"
convection = { coefficient = 750.0, temperature = 0.0 }

[[probe]]
name = "E"
at = [0.6, 0.2]
"""


def test_conduction_alone(tmp_path):
    done = fe2fft("run", write_case(tmp_path, PLATE), "-o", tmp_path / "out")
    found = summary(tmp_path / "out")
    (step,) = found["steps"]
    assert step["probes"]["E"]["temperature"] == pytest.approx(18.25, abs=0.02)
    assert sum(step["heat_flows"].values()) == pytest.approx(0, abs=1e-6)
    assert found["warnings"] == []
    assert 0.01 < found["mesh_error"] < 0.15
    assert "at probe E: 18.2" in done.stdout
    with (tmp_path / "out" / "load_displacement.csv").open() as file:
        (row,) = csv.DictReader(file)
    assert float(row["probe_temperature[E]"]) == pytest.approx(step["probes"]["E"]["temperature"])
    assert float(row["heat_flow[ymin]"]) == pytest.approx(step["heat_flows"]["ymin"])


@pytest.mark.full
def test_a_uniform_temperature_and_thermal_boundaries_are_refused_together(tmp_path):
    settings = options("loading.temperature=20.0")
    done = fe2fft("run", write_case(tmp_path, PLATE), "-o", tmp_path / "out", *settings, status=2, ranks=2)
    assert done.stderr.count("Keep one of the two") == 1
    assert not (tmp_path / "out").exists()
