"""From an RVE's arguments to what the solver needs, refusing whatever cannot be solved."""

import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from numbers import Integral, Real
from typing import Any

import jax
import numpy as np

from fe2fft._errors import InputError, ModelWarning
from fe2fft._memory import require
from fe2fft.micro._cells.cell import Cell
from fe2fft.micro._cells.thin_walls import warn_of_thin_walls
from fe2fft.micro._discretization.grid_fields import Grid
from fe2fft.micro._discretization.phase_groups import Family, Group, by_label, families, lay_out
from fe2fft.micro._discretization.schemes import SCHEMES, Scheme, Uniform
from fe2fft.micro._discretization.schemes.slab import Slab
from fe2fft.micro._discretization.slab_layout import largest_of_slabs, lay_out_slab, own_planes
from fe2fft.micro._kernels.compile_cache import threads
from fe2fft.micro._kernels.components import Components
from fe2fft.micro._kernels.open_law import OpenLaw
from fe2fft.micro._kernels.wrapped_law import TurnedLaw
from fe2fft.micro._laws.checked_calls import name_of
from fe2fft.micro._laws.heat import Conduction, IsotropicConduction, expands
from fe2fft.micro._laws.material import Material, Void, is_long, is_traced, thermal
from fe2fft.micro._solver.law_properties import Findings, probe
from fe2fft.micro._solver.operator import LOCAL_TANGENTS
from fe2fft.micro._solver.problem import Method

BLOCK_SITES = 8192  # for each thread
SINGLE_PRECISION_CONTRAST = 1e4  # stiffest normal modulus over softest shear modulus
LARGE = 100_000  # Gauss points, from which a nonlinear cell's time goes into its local tangents
MILD_CONTRAST = 100
COMPRESSIBLE = 10  # a phase's normal over its shear modulus; ν is 0.44
NEARLY_VOID = 1e-3  # a phase's normal modulus over the stiffest


@dataclass(frozen=True)
class Setup:
    """All of an RVE but its parameters."""

    cell: Cell
    scheme_name: str
    scheme: Scheme
    components: Components
    method: Method
    tolerance: float
    max_iterations: int
    imperfection: float
    representatives: tuple[int, ...]  # one label for each material in use
    material_of_label: tuple[int, ...]  # for each of the cell's labels
    laws: tuple[OpenLaw, ...] = ()  # as they were when the RVE was built
    hourglass: bool = False  # whether it is controlled

    @property
    def length(self) -> float:
        """The solver's unit of length: the longest side of a voxel."""
        return max(size / n for size, n in zip(self.cell.size, self.cell.shape, strict=True))

    def families(self, laws: Sequence[Material]) -> list[Family]:
        return families(laws, self.cell.shape, self.components, self.laws, self.cell.orientations is not None)

    def grid(self, laws: Sequence[Material]) -> Grid:
        found, material_of_label = self.families(laws), self.material_of_label
        if self.cell.orientations is not None:
            found = [by_label(family, self.cell, material_of_label) for family in found]
            material_of_label = tuple(range(len(material_of_label)))
        groups = tuple((family.members, family.has_fields) for family in found)
        cell, layouts, position = _lay_out(self.scheme, self.cell, material_of_label, groups)
        parts = tuple(Group(f.kernel, f.tables, *layout) for f, layout in zip(found, layouts, strict=True))
        return Grid(self.scheme, self.components, parts, cell, position, self.hourglass)

    def workspace_bytes(self, found: Sequence[Family | Group], voxels: Sequence[int]) -> int:
        """An upper estimate of what one solve with its tangent takes, from the voxels that each group has."""
        d, n, points = self.scheme.rows, len(self.components.local_pairs), self.scheme.points
        unknowns = 8 * (d + points * len(self.components.face_pairs))
        per_voxel = 40 + unknowns * (12 + 4 * n)
        if self.method.local_tangent != "jvp":
            entries = n * (n + 1) // 2 if self.method.symmetric else n * n
            constant = all(group.kernel.traits.constant_tangent for group in found)
            per_voxel += (9 if self.method.single_precision else 18) * entries * (1 if constant else points)
        slots = [group.kernel.traits.slots for group in found]
        history = 48 * points * sum(size * count for size, count in zip(slots, voxels, strict=True))
        # The laws' intermediate values exist for one block at a time. A finite-strain update has the most.
        # A long law's exist for a few points at a time, and leave only its arguments and results.
        weights = [48 if is_long(group.kernel.law) else 200 for group in found]
        per_point = 72 * n + int(np.dot(weights, slots)) * self.components.finite_strain
        held = math.prod(self.scheme.held)
        return per_voxel * held + history + per_point * points * held // self.scheme.blocks


@lru_cache(maxsize=8)
def _lay_out(scheme: Scheme, cell: Cell, material_of_label: tuple[int, ...], groups: Any) -> Any:
    material = _material_of_voxel(scheme, cell, material_of_label)
    with jax.core.eval_context():
        if isinstance(scheme, Slab):
            return jax.device_put(lay_out_slab(scheme, material, groups))
        return jax.device_put(lay_out(scheme, material, groups))


def _material_of_voxel(scheme: Scheme, cell: Cell, material_of_label: tuple[int, ...]) -> np.ndarray:
    """Flat, for the voxels that this process solves."""
    phases = cell.phases[own_planes(scheme)] if isinstance(scheme, Slab) else cell.phases
    return np.array(material_of_label, np.int32)[np.searchsorted(cell.labels, phases.ravel())]


def set_up(
    cell: Cell,
    materials: Any,
    scheme: str,
    plane: str,
    tolerance: float,
    max_iterations: int,
    local_tangent: str,
    imperfection: float,
    slabs: int,
) -> tuple[Setup, Grid | None]:
    """The set-up, and the grid too unless the parameters are traced."""
    _check_options(cell, scheme, plane, tolerance, max_iterations, local_tangent)
    by_label = laws_by_label(cell, materials)
    _check_imperfection(imperfection, _strain_measure(by_label))
    labels = {id(law): label for label, law in reversed(by_label.items())}  # a law may serve many labels
    representatives = tuple(sorted(labels.values()))
    number = {label: n for n, label in enumerate(representatives)}
    laws = [by_label[label] for label in representatives]
    has_voids = any(isinstance(law, Void) for law in laws)
    if has_voids and scheme == "fourier":
        raise InputError(
            'The "fourier" scheme does not converge with voids. Use scheme = "rotated" or "fem".'
        )

    sides = np.divide(cell.size, cell.shape)
    spacing = tuple(float(f"{h:.14g}") for h in sides / sides.max())  # the same in any unit of length
    sizes = (cell.shape, spacing, BLOCK_SITES * threads() ** 2)
    scalar = any(isinstance(law, Conduction | IsotropicConduction) for law in laws)
    kind: Any = Uniform if cell.phases.size == 1 else SCHEMES[scheme]
    setup = Setup(
        cell,
        scheme,
        kind(*sizes, scalar=scalar) if slabs == 1 else Slab(*sizes, kind, slabs, scalar=scalar),
        Components(
            cell.dim, _strain_measure(by_label), plane == "stress", thermal=expands(laws), scalar=scalar
        ),
        Method(local_tangent, symmetric=False, single_precision=False, has_voids=has_voids),
        float(tolerance),
        int(max_iterations),
        float(imperfection),
        representatives,
        tuple(number[labels[id(law)]] for law in by_label.values()),
    )
    found = setup.families(laws)
    setup = replace(setup, laws=tuple(family.law for family in found))
    if plane == "stress" and any(family.kernel.traits.transverse_shear for family in found):
        setup = replace(setup, components=replace(setup.components, transverse_shear=True))
        found = setup.families(laws)
    turned = any(isinstance(family.kernel.open_law, TurnedLaw) for family in found)
    if cell.orientations is not None and not (
        turned or scalar or any(np.ndim(thermal(law, "conductivity")) for law in laws)
    ):
        warnings.warn("The cell's orientations change nothing: all its laws are isotropic.", ModelWarning, 3)
    may_collapse = kind is SCHEMES["rotated"] and setup.components.finite_strain
    setup = replace(setup, hourglass=may_collapse and has_voids)
    if has_voids and not scalar:
        warn_of_thin_walls(cell, [k for k, law in by_label.items() if isinstance(law, Void)], scheme)
    if is_traced(laws):
        return _fitting(setup, found, all(f.kernel.symmetric for f in found), single=False), None

    _fitting(setup, found, symmetric=True, single=True)  # the leanest method, before anything is allocated
    grid = setup.grid(laws)
    try:
        findings = jax.device_get(probe(grid))
    except jax.errors.JaxRuntimeError as error:  # from a Python callback inside a law
        raise InputError(f"A law failed on trial strains: {str(error).strip().splitlines()[-1]}") from error
    for family, finding in zip(found, findings, strict=True):
        _check_stiffness(laws[family.members[0]], np.concatenate([finding.normal, finding.shear]))
    stiffest, softest = max(f.normal.max() for f in findings), min(f.shear.min() for f in findings)
    symmetric = all(finding.symmetric for finding in findings)
    if imperfection and not symmetric:
        raise InputError(
            "imperfection pushes a cell along a mode in which its energy falls, and a law whose tangent is "
            "not symmetric has no energy. Disturb the cell's geometry or its parameters instead."
        )
    single = symmetric and 0 < stiffest < SINGLE_PRECISION_CONTRAST * softest and cell.phases.size > 1
    if may_collapse and min(f.normal.min() for f in findings) <= NEARLY_VOID * stiffest:
        setup, grid = replace(setup, hourglass=True), replace(grid, hourglass=True)
    if single and not (has_voids or grid.linear) and stiffest < MILD_CONTRAST * softest:
        setup = replace(setup, method=_lightened(setup, found, findings))
    return _fitting(setup, found, symmetric, bool(single)), grid


def _lightened(setup: Setup, found: Sequence[Family], findings: Sequence[Findings]) -> Method:
    """The method for a nonlinear cell of mild contrast, which needs less of its local tangents."""
    scheme, method = setup.scheme, setup.method
    if scheme.voxels * scheme.points < LARGE or method.local_tangent != "stored":
        return method
    smooth = not any(family.kernel.traits.slots for family in found) and not setup.imperfection
    compressible = all((f.normal < COMPRESSIBLE * f.shear).all() for f in findings)
    return replace(
        method,
        refined_tangent=setup.tolerance < 1e-6,
        centred=scheme.points == 8 and smooth and compressible,
    )


def _fitting(setup: Setup, found: Sequence[Family], symmetric: bool, single: bool) -> Setup:
    """The set-up with its method settled, if a solve by that method fits in memory."""
    setup = replace(setup, method=replace(setup.method, symmetric=symmetric, single_precision=single))
    what, remedy = f"a cell of shape {setup.cell.shape}", "Coarsen it"
    if setup.scheme.slabs > 1:
        what, remedy = f"one of {setup.scheme.slabs} slabs of {what}", "Take more machines, coarsen it"
    require(
        setup.workspace_bytes(found, _voxels_of_families(setup, found)),
        f"Solving {what}",
        f'{remedy}, or use scheme = "rotated" or local_tangent = "jvp".',
    )
    return setup


def _voxels_of_families(setup: Setup, found: Sequence[Family]) -> list[int]:
    """How many voxels each has; in a split cell, in the slab that has most."""
    cell, scheme = setup.cell, setup.scheme
    if not isinstance(scheme, Slab):
        share = np.bincount(setup.material_of_label, list(cell.volume_fractions.values())) * cell.phases.size
        return [int(share[list(family.members)].sum()) for family in found]
    material = _material_of_voxel(scheme, cell, setup.material_of_label)
    own = np.bincount(material, minlength=len(setup.representatives))
    return largest_of_slabs(scheme, np.array([own[list(f.members)].sum() for f in found])).tolist()


def _check_options(
    cell: Any, scheme: str, plane: str, tolerance: Any, max_iterations: Any, local_tangent: str
) -> None:
    if not isinstance(cell, Cell):
        raise InputError(f"An RVE takes a Cell, not a {type(cell).__name__}. Make one with Cell(phases).")
    choices = {
        "scheme": (scheme, SCHEMES),
        "plane": (plane, ("strain", "stress")),
        "local_tangent": (local_tangent, LOCAL_TANGENTS),
    }
    for name, (value, known) in choices.items():
        if value not in tuple(known):
            raise InputError(f"{name} must be one of {', '.join(known)}; not {value!r}.")
    if plane == "stress" and cell.dim == 3:
        raise InputError("Plane stress needs a 2D cell, and this one is 3D.")
    if not (isinstance(tolerance, Real) and 0 < float(tolerance) < 1):
        raise InputError(f"tolerance must lie between 0 and 1, not {tolerance!r}.")
    if not (isinstance(max_iterations, Integral) and int(max_iterations) > 0):
        raise InputError(f"max_iterations must be a positive whole number, not {max_iterations!r}.")


def _check_imperfection(imperfection: Any, finite_strain: bool) -> None:
    if not (isinstance(imperfection, Real) and 0 <= float(imperfection) <= 0.1):
        raise InputError(f"imperfection is a strain from 0 to 0.1, such as 1e-3; not {imperfection!r}.")
    if imperfection and not finite_strain:
        raise InputError(
            "A small-strain cell cannot buckle, so it takes no imperfection. Use finite-strain laws."
        )


def laws_by_label(cell: Cell, materials: Any) -> dict[int, Material]:
    given = materials if isinstance(materials, Mapping) else dict(enumerate(materials))
    if missing := [label for label in cell.labels if label not in given]:
        listed = ", ".join(map(str, missing[:10])) + (
            f" and {len(missing) - 10} more" if len(missing) > 10 else ""
        )
        raise InputError(f"The cell holds the value {listed}, which has no material.")
    for label in cell.labels:
        if not isinstance(given[label], Material):
            raise InputError(
                f"The material of phase {label} must be a law such as NeoHooke(E=1.0, nu=0.3), "
                f"not a {type(given[label]).__name__}. An RVE cannot be a phase of another."
            )
    return {label: given[label] for label in cell.labels}


def _strain_measure(laws: Mapping[int, Material]) -> bool:
    examples = {
        bool(law.finite_strain): f"phase {label} ({name_of(law)})"
        for label, law in laws.items()
        if not isinstance(law, Void)
    }
    if not examples:
        raise InputError("Every phase of the cell is a void.")
    if len(examples) > 1:
        raise InputError(
            f"Small and finite strain cannot be mixed: {examples[False]} is small strain, "
            f"{examples[True]} finite."
        )
    return next(iter(examples))


def _check_stiffness(law: Material, moduli: np.ndarray) -> None:
    if not np.isfinite(moduli).all():
        raise InputError(
            f"The tangent of {name_of(law)} at rest is not finite. eigh has no derivative at equal "
            "eigenvalues, nor have sqrt and norm at zero: use fe2fft.micro.logm, or guard the argument "
            "with jnp.where."
        )
    if moduli.min() < -1e-12 * moduli.max():
        raise InputError(
            f"{name_of(law)} has a negative modulus at rest ({moduli.min():.3g}). Check its parameters."
        )
