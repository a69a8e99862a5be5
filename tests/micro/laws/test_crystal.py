"""Crystal plasticity at a point, against DAMASK, closed forms and differences; and in cells."""

import json
import tomllib

import jax
import numpy as np
import pytest
from micro.mechanics import assert_close, central_differences
from scipy.spatial.transform import Rotation
from support import CASES

from fe2fft import InputError
from fe2fft.micro import RVE, Cell, CrystalPlasticity, geometry
from fe2fft.micro._laws import slip_systems

SLIP = {"initial": 31.0, "saturation": 63.0, "hardening": 75.0, "hardening_exponent": 2.25, "rate": 1e-3}
SLIP["rate_exponent"] = 20.0
CUBIC = {"C11": 106750.0, "C12": 60410.0, "C44": 28340.0}
HEXAGONAL = CUBIC | {"lattice": "hcp", "C13": 50e3, "C33": 120e3, "c_over_a": 1.587}
DISTORTION = np.random.default_rng(0).normal(size=(3, 3))


def fcc(latent=1.4, **slip):
    return CrystalPlasticity(
        lattice="fcc", **CUBIC, latent=latent, slip=[{"family": "{111}<110>"} | SLIP | slip]
    )


update = jax.jit(lambda law, F, state, dt: law.update(F, state, dt))


def test_single_crystal_gives_damasks_stress_and_a_transposed_rotation_does_not():
    case = CASES / "damask-fcc-single"
    keys = tomllib.loads((case / "case.toml").read_text())["materials"]["crystal"]
    law = CrystalPlasticity(**{key: value for key, value in keys.items() if key != "model"})
    steps = json.loads((case / "expected.json").read_text())["steps"]
    R = Rotation.from_euler("ZXZ", np.loadtxt(case / "orientations.txt"), degrees=True).as_matrix()

    def stresses(R):
        state = law.initial_state()
        for step in steps:
            P, state = update(law, R.T @ step["F"] @ R, state, 1.0)
            yield R @ P @ R.T

    expected = [step["stress"] for step in steps]
    assert_close(list(stresses(R)), expected, 1e-6)
    assert np.abs(np.subtract(list(stresses(R.T)), expected)).max() > 5


@pytest.mark.parametrize(
    ("size", "dt", "n"), [(1e-3, 1, 20), (2e-2, 1, 100), (5e-2, 1e3, 5), (1e-2, 1e-3, 1)]
)
def test_one_large_step_obeys_the_flow_rule_and_the_hardening(size, dt, n):
    law, F = fcc(rate_exponent=float(n)), np.eye(3) + size * DISTORTION
    P, new = jax.device_get(update(law, F, law.initial_state(), float(dt)))
    schmid = slip_systems.schmid_tensors(*slip_systems.systems("fcc", ("{111}<110>",))[1:], None)
    tau = np.einsum(
        "aij,ij->a", schmid, np.linalg.solve(F @ new["_Fp_inverse"], P) @ np.linalg.inv(new["_Fp_inverse"]).T
    )
    xi, slip = new["hardness"], new["slip"]
    active = slip > 1e-3 * slip.max()
    assert_close(abs(tau[active]), (xi * (slip / dt / 1e-3) ** (1 / n))[active], 3 * size**2 + 1e-9)
    assert_close(xi - 31, 75 * (1 - xi / 63) ** 2.25 * (1.4 * slip.sum() - 0.4 * slip), 1e-9)


def test_no_time_gives_no_slip():
    law, F = fcc(), np.eye(3) + 3e-3 * DISTORTION
    P, new = update(law, F, law.initial_state(), 0.0)
    assert_close(P, jax.grad(CrystalPlasticity(lattice="fcc", **CUBIC).energy)(F), 1e-12)
    assert not new["slip"].any()


def test_tangent_and_parameter_derivative_match_differences():
    law, F = fcc(), np.eye(3) + 2e-3 * DISTORTION
    state = update(law, F, law.initial_state(), 1.0)[1]
    F = F + 1e-3 * DISTORTION.T
    found = jax.jit(jax.jacfwd(lambda F, n: update(fcc(rate_exponent=n), F, state, 1.0)[0], (0, 1)))(F, 20.0)
    assert_close(found[0], central_differences(lambda F: update(law, F, state, 1.0)[0], F, 1e-8), 1e-6)
    above, below = (update(fcc(rate_exponent=n), F, state, 1.0)[0] for n in (20.001, 19.999))
    assert_close(found[1], (above - below) / 0.002, 1e-6)


def test_families_have_the_textbooks_counts_and_schmid_factors():
    counts = {
        lattice: [len(slip_systems.systems(lattice, (family,))[0]) for family in families]
        for lattice, families in slip_systems.FAMILIES.items()
    }
    assert counts == {"fcc": [12, 6], "bcc": [12, 12, 24], "hcp": [3, 3, 6, 12, 6]}
    for lattice, family, factor in [
        ("fcc", "{111}<110>", 0.408),
        ("bcc", "{112}<111>", 0.471),
        ("hcp", "pyramidal_ca2", 0.447),
    ]:
        schmid = slip_systems.schmid_tensors(*slip_systems.systems(lattice, (family,))[1:], 1.624)
        assert abs(schmid[:, 2, 2]).max() == pytest.approx(factor, abs=1e-3)
        assert_close(1 + np.trace(schmid, axis1=1, axis2=2), 1.0, 1e-14)


@pytest.mark.full
def test_coplanar_systems_harden_by_their_own_factor():
    law = CrystalPlasticity(
        lattice="fcc", **CUBIC, latent=1.4, coplanar=1.1, slip=[SLIP | {"family": "{111}<110>"}]
    )
    new = jax.device_get(update(law, np.eye(3) + 5e-3 * DISTORTION, law.initial_state(), 1.0)[1])
    planes = slip_systems.systems("fcc", ("{111}<110>",))[1]
    h = np.where((planes[:, None] == planes).all(-1), 1.1, 1.4) - 0.1 * np.eye(12)
    assert_close(new["hardness"] - 31, 75 * (1 - new["hardness"] / 63) ** 2.25 * (h @ new["slip"]), 1e-9)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"lattice": "cF"}, "fcc, bcc or hcp"),
        ({"c_over_a": 1.6}, "takes no c_over_a"),
        ({"lattice": "hcp"}, "needs c_over_a"),
        ({"C12": 2e5}, "stable crystal"),
        (HEXAGONAL | {"C13": 2e5}, "stable crystal"),
        ({"latent": 1.4}, "no effect without slip"),
        ({"slip": [SLIP | {"family": "basal"}]}, "fcc has no slip family 'basal'"),
        ({"slip": [SLIP | {"family": "{111}<110>"}] * 2}, "twice"),
        ({"slip": [SLIP]}, "needs family"),
        (
            {"slip": [SLIP | {"family": "{111}<110>", "rate_exponent": 0.05}]},
            "inverse of the rate sensitivity",
        ),
    ],
)
def test_bad_input_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        CrystalPlasticity(**({"lattice": "fcc"} | CUBIC | keys))


@pytest.mark.full
def test_polycrystal_derivatives_match_differences_and_fields_follow_a_rotation():
    cell = geometry.voronoi((4, 4, 4), count=5).with_orientations("random")
    rve, F = RVE(cell, [fcc()] * 5, tolerance=1e-11), np.eye(3) + 1e-3 * DISTORTION
    first = rve.solve(F)
    F2 = F + 5e-4 * DISTORTION.T
    differences = central_differences(lambda F: rve.solve(F, first.state).stress, F2, 1e-7)
    assert_close(rve.solve(F2, first.state).tangent, differences, 1e-5)

    def stress(initial):
        rve = RVE(cell, [fcc(initial=initial)] * 5, tolerance=1e-11)
        return rve.solve(F, tangent=False).stress[0, 1]

    assert_close(jax.grad(stress)(31.0), (stress(31.01) - stress(30.99)) / 0.02, 1e-5)

    Q = Rotation.from_rotvec([0.2, -0.3, 0.5]).as_matrix()
    fields = rve.fields(rve.solve(Q))
    turned = Rotation.from_euler("ZXZ", fields["orientation"].reshape(-1, 3), degrees=True).as_matrix()
    assert_close(turned, Q @ cell.rotations[cell.phases.ravel()], 1e-8)
    fields = rve.fields(first)
    assert fields["slip"].shape == fields["hardness"].shape == (4, 4, 4, 12)
    assert fields["accumulated_slip"].min() > 0
    assert not any(name.startswith("_") for name in fields)


@pytest.mark.full
def test_two_lattices_share_their_fields():
    hcp = CrystalPlasticity(**HEXAGONAL, slip=[SLIP | {"family": "basal"}])
    cell = Cell(np.arange(2).repeat(8).reshape(4, 2, 2), orientations=[[10, 20, 30], [50, 70, 5]])
    rve = RVE(cell, [hcp, fcc()])
    fields = rve.fields(rve.solve(np.eye(3) + 2e-3 * DISTORTION, tangent=False))
    assert fields["lattice"][:, 0, 0].tolist() == [3, 3, 1, 1]
    assert np.count_nonzero(fields["hardness"][:, 0, 0], axis=1).tolist() == [3, 3, 12, 12]
