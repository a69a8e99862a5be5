"""Crystal plasticity with power-law slip: the discrete equations of DAMASK's phenopowerlaw."""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, Literal, TypedDict

import jax.numpy as jnp
import numpy as np
from jax import Array

from fe2fft._errors import InputError
from fe2fft._text import suggestion
from fe2fft.micro._laws import slip_systems
from fe2fft.micro._laws.anisotropic import VOIGT
from fe2fft.micro._laws.material import GUESS, History, Material, Vector, as_numbers, require
from fe2fft.micro._laws.roots import arrow, newton
from fe2fft.micro._laws.tensors import I, det

_HEXAGONAL = ("c_over_a", "C13", "C33")
_MAX_ITERATIONS = 100
# From the six entries of a symmetric tensor to its nine, and by the transpose from nine to Voigt's strains.
_SPREAD = np.array([[(i, j) in (p, p[::-1]) for p in VOIGT] for i in range(3) for j in range(3)], float)


class Slip(TypedDict):
    family: str
    initial: float
    saturation: float
    hardening: float
    hardening_exponent: float
    rate: float
    rate_exponent: float


class _Crystal(Material):
    """A lattice with S = C : E, for the Green strain E."""

    lattice: Literal["fcc", "bcc", "hcp"]
    C11: float
    C12: float
    C44: float
    C13: float | None = None
    C33: float | None = None
    c_over_a: float | None = None

    def energy(self, F: Array) -> Array:
        strain = _green(F)
        return strain @ self._stiffness() @ strain / 2

    def _fields(self, F: np.ndarray, history: History, axes: np.ndarray) -> History:
        """The lattice has turned by the rotation in Fe."""
        from scipy.spatial.transform import Rotation

        U, _, Vt = np.linalg.svd(axes.mT @ F @ axes @ history.get("_Fp_inverse", I))
        U[..., 2] *= np.linalg.det(U @ Vt)[:, None]
        angles = Rotation.from_matrix(axes @ U @ Vt).as_euler("ZXZ", degrees=True, suppress_warnings=True)
        each = np.ones(len(F))
        fields = {
            "orientation": angles % 360,
            "lattice": each * (1 + list(slip_systems.FAMILIES).index(self.lattice)),
        }
        if self.c_over_a is not None:
            fields["c_over_a"] = each * self.c_over_a
        if "slip" in history:
            fields |= {
                "accumulated_slip": history["slip"].sum(1),
                "Fp": np.linalg.inv(history["_Fp_inverse"]),
            }
        return fields

    def _stiffness(self) -> Array:
        C11, C12, C44 = self.C11, self.C12, self.C44
        C13, C33, C66 = (self.C13, self.C33, (C11 - C12) / 2) if self.lattice == "hcp" else (C12, C11, C44)
        normal = [[C11, C12, C13, 0, 0, 0], [C12, C11, C13, 0, 0, 0], [C13, C13, C33, 0, 0, 0]]
        return jnp.array([*normal, [0, 0, 0, C44, 0, 0], [0, 0, 0, 0, C44, 0], [0, 0, 0, 0, 0, C66]], float)


class CrystalPlasticity(_Crystal):
    """A crystal that slips by a power law and hardens towards saturation, as DAMASK's phenopowerlaw does.

    Args:
        lattice: "fcc" or "bcc", or "hcp", which takes `c_over_a`, `C13` and `C33` too.
        slip: A dict for each family of slip systems, with the keys `family`, `initial`, `saturation`,
            `hardening`, `hardening_exponent`, `rate` and `rate_exponent`. Without any, the law is elastic.
        latent: How much slip hardens the other systems, relative to its own.
        coplanar: The same for the systems that share its plane; by default `latent`.
        interaction: For fcc's {111}<110>, in place of those two: a factor for each of the seven kinds of
            pairs, as in DAMASK's `h_sl-sl`.
    """

    _long: ClassVar[bool] = True
    symmetric = False
    latent: float = 1.0
    coplanar: float | None = None
    interaction: Vector | None = None
    slip: list[Slip] | None = None

    def __init__(self, slip: Sequence[Mapping[str, Any]] | None = None, **parameters: Any) -> None:
        if (lattice := parameters.get("lattice", "fcc")) not in tuple(slip_systems.FAMILIES):
            raise InputError(f"lattice must be fcc, bcc or hcp, not {lattice!r}.")
        super().__init__(**parameters)
        self._check_elasticity()
        if isinstance(slip, Mapping):
            slip = [slip]
        tables = [_checked_slip(lattice, table) for table in slip or ()]
        families = [table.pop("family") for table in tables]
        if twice := [family for family in families if families.count(family) > 1]:
            raise InputError(f"slip has the family {twice[0]} twice.")
        vars(self).update(slip=tables or None, families=" ".join(families))
        for name in parameters.keys() & {"latent", "coplanar", "interaction"}:
            if not tables:
                raise InputError(f"{name} has no effect without slip. Add a slip table, or leave it out.")
            if parameters[name] is not None:
                require(name, getattr(self, name), lambda x: x >= 0, "zero or positive")
        if self.interaction is not None:
            if families != ["{111}<110>"] or np.shape(self.interaction)[-1:] != (7,):
                raise InputError(
                    "interaction is for fcc's {111}<110> alone, and has seven numbers: self, coplanar, "
                    "collinear, Hirth, glissile I, glissile II and Lomer."
                )
            if "latent" in parameters or self.coplanar is not None:
                raise InputError("interaction takes the place of latent and coplanar. Leave those out.")

    def initial_state(self) -> History:
        if not self.slip:
            return {}
        hardness = self._by_system("initial")
        state = {
            "_Fp_inverse": I,
            "hardness": hardness,
            "slip": np.zeros(len(hardness)),
        }
        return state | {"equivalent_plastic_strain": 0.0, GUESS: jnp.concatenate([np.zeros(6), hardness])}

    def update(self, F: Array, state: History, dt: Array) -> tuple[Array, History]:
        if not self.slip:
            return super().update(F, state, dt)
        schmid = slip_systems.schmid_tensors(*self._systems()[1:], self.c_over_a).reshape(-1, 9)
        resolve, C = schmid @ _SPREAD, self._stiffness()
        n, a, h0 = map(self._by_system, ("rate_exponent", "hardening_exponent", "hardening"))
        rate, saturation = dt * self._by_system("rate"), self._by_system("saturation")
        groups, between, own = self._interaction()
        trial = F @ state["_Fp_inverse"]

        def slips(S: Array, hardness: Array) -> Array:
            return rate * _signed_power(resolve @ S / hardness, n)

        def relaxation(slip: Array) -> Any:  # I − Δt Lp
            return I - (slip @ schmid).reshape(3, 3)

        def residual(unknowns: tuple[Array, Array]) -> tuple[Array, Array]:
            """With the sums of slip as unknowns, each hardness has an equation of its own."""
            (S, sums), hardness = jnp.split(unknowns[0], [6]), unknowns[1]
            slip = slips(S, hardness)
            gain = h0 * _signed_power(1 - hardness / saturation, a) * (sums @ between + own * abs(slip))
            balance = [S - C @ _green(trial @ relaxation(slip)), sums - groups @ abs(slip)]
            return jnp.concatenate(balance), hardness - state["hardness"] - gain

        # No system slips by much more than the trial strain. Far above that stress, Newton's method crawls.
        strain = _green(trial)
        most = 2 * jnp.sqrt(jnp.sum((strain - strain[:3].mean() * (np.arange(6) < 3)) ** 2)) + 1e-12
        cap, growth = (most / (rate + 1e-300)) ** (1 / n), 1 + 1 / n

        def shorten(unknowns: tuple[Array, Array], step: tuple[Array, Array]) -> Array:
            (tau, hardness), (rise, gain) = ((resolve @ x[:6], y) for x, y in (unknowns, step))
            allowed = jnp.maximum(cap, growth * abs(tau) / hardness)
            up, down = ((s * rise - allowed * gain) / (allowed * hardness - s * tau) for s in (1, -1))
            return 1 / jnp.max(jnp.maximum(jnp.maximum(up, down), 1.0))

        S, hardness = jnp.split(state[GUESS], [6])
        S /= jnp.maximum(1.0, jnp.max(abs(resolve @ S) / (cap * hardness)))
        guess = jnp.concatenate([S, groups @ abs(slips(S, hardness))]), hardness
        stress = jnp.min(self._by_system("initial"))
        scale = jnp.array([stress] * 6 + [100 * stress / self.C44] * len(groups)), stress
        x, hardness = newton(residual, guess, scale, arrow, shorten, _MAX_ITERATIONS)

        S, slip = x[:6], slips(x[:6], hardness)
        Fp_inverse = state["_Fp_inverse"] @ relaxation(slip)
        P = F @ Fp_inverse @ (_SPREAD @ S).reshape(3, 3) @ Fp_inverse.T
        Fp_inverse *= jnp.exp(jnp.log(det(Fp_inverse)) / -3)  # only the stored one keeps its volume
        flow = jnp.sqrt((slip @ resolve) ** 2 @ np.repeat([2 / 3, 1 / 3], 3) + 1e-60)
        new = {
            "_Fp_inverse": Fp_inverse,
            "hardness": hardness,
            "slip": state["slip"] + abs(slip),
            GUESS: jnp.concatenate([S, hardness]),
        }
        new["equivalent_plastic_strain"] = state["equivalent_plastic_strain"] + flow
        return P * jnp.where(det(F) > 0, 1.0, jnp.nan), new

    def stored_energy(self, F: Array, state: History) -> Array:
        return self.energy(F @ state["_Fp_inverse"] if self.slip else F)

    def _canonical(self) -> Any:
        if self.slip or type(self) is not CrystalPlasticity:
            return self
        law = object.__new__(_Crystal)
        vars(law).update({name: vars(self)[name] for name in ("lattice", "C11", "C12", "C44", *_HEXAGONAL)})
        return law

    def _systems(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return slip_systems.systems(self.lattice, tuple(vars(self)["families"].split()))

    def _by_system(self, name: str) -> Array:
        family, tables = self._systems()[0], vars(self)["slip"]
        return jnp.asarray(sum(table[name] * (family == k) for k, table in enumerate(tables)))

    def _interaction(self) -> tuple[np.ndarray, Any, Any]:
        """The matrix h as betweenᵀ groups + diag(own), where `groups` sums over sets of systems."""
        every = np.ones((1, len(self._systems()[0])))
        if self.interaction is not None:
            kinds = slip_systems.junctions(*self._systems()[1:]).T
            return np.eye(len(kinds)), sum(self.interaction[k] * (kinds == k) for k in range(7)), 0.0
        if self.coplanar is None:
            return every, self.latent * every, 1 - self.latent
        planes, extra = slip_systems.shared_planes(self._systems()[1]), self.coplanar - self.latent
        between = jnp.concatenate([self.latent * every, extra * planes])
        return np.concatenate([every, planes]), between, 1 - self.latent - extra * planes.sum(0)

    def _check_elasticity(self) -> None:
        law: Any = self
        hexagonal = self.lattice == "hcp"
        if wrong := [name for name in _HEXAGONAL if (getattr(self, name) is None) == hexagonal]:
            raise InputError(f"An {self.lattice} crystal {'needs' if hexagonal else 'takes no'} {wrong[0]}.")
        for name in ("C11", "C44", *(("C33",) if hexagonal else ())):
            require(name, getattr(self, name), lambda x: x > 0, "positive")
        for name in ("C12", *(("C13",) if hexagonal else ())):
            require(name, getattr(self, name), np.isfinite, "finite")
        stable = {"C11 − C12": law.C11 - law.C12}
        if hexagonal:
            require("c_over_a", self.c_over_a, lambda x: (x >= 1) & (x <= 2), "between 1 and 2")
            stable["(C11 + C12) C33 − 2 C13²"] = (law.C11 + law.C12) * law.C33 - 2 * law.C13**2
        else:
            stable["C11 + 2 C12"] = law.C11 + 2 * law.C12
        for name, value in stable.items():
            require(name, value, lambda x: x > 0, "positive for a stable crystal")


def _checked_slip(lattice: str, table: Any) -> dict[str, Any]:
    keys, known = list(Slip.__annotations__), slip_systems.FAMILIES[lattice]
    if not isinstance(table, Mapping):
        raise InputError(f"slip must be a list of dicts with the keys {', '.join(keys)}.")
    for problem, names in (("has no key", table.keys() - keys), ("needs", set(keys) - table.keys())):
        if names:
            raise InputError(
                f"A slip table {problem} {', '.join(sorted(names))}. It takes: {', '.join(keys)}."
            )
    family = str(table["family"]).replace(" ", "").lower()
    if family not in known:
        raise InputError(
            f"{lattice} has no slip family {table['family']!r}.{suggestion(family, known)} "
            f"It has: {', '.join(known)}."
        )
    numbers = {key: as_numbers(key, table[key]) for key in keys[1:]}
    for key in ("initial", "saturation", "rate", "hardening_exponent"):
        require(f"{key} of {family}", numbers[key], lambda x: x > 0, "positive")
    require(f"hardening of {family}", numbers["hardening"], lambda x: x >= 0, "zero or positive")
    wanted = "1 or more (it is n in rate · (τ/ξ)ⁿ, the inverse of the rate sensitivity)"
    require(f"rate_exponent of {family}", numbers["rate_exponent"], lambda x: x >= 1, wanted)
    return numbers | {"family": family}


def _green(F: Array) -> Array:
    """The Green strain in Voigt's notation."""
    return (F.T @ F - I).ravel() @ (_SPREAD / 2)


def _signed_power(x: Array, n: Array) -> Array:
    """sign(x) |x|ⁿ, with derivatives in both at x = 0."""
    return x * jnp.exp((n - 1) / 2 * jnp.log(x * x + 1e-60))
