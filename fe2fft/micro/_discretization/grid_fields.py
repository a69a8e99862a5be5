"""Fields on the grid: from the unknowns to each group's strain, and from stresses back to forces."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from fe2fft.micro._discretization.phase_groups import Group, Layout, take
from fe2fft.micro._discretization.schemes import Scheme
from fe2fft.micro._discretization.schemes.base import Samples, Terms
from fe2fft.micro._kernels.arrays import summed, total
from fe2fft.micro._kernels.components import Components
from fe2fft.micro._kernels.over_slabs import sum_over_slabs


class Unknowns(NamedTuple):
    """What Newton's method solves for. The forces conjugate to them have the same form."""

    u: Any  # the periodic fluctuation of the displacement, in the scheme's form
    thickness: Any = None  # in plane stress, the strains of the face pairs: (pair and Gauss point, voxel)
    mean: Any = None  # under mixed control, what the free components of the mean strain gain


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Grid:
    scheme: Scheme = field(metadata={"static": True})
    components: Components = field(metadata={"static": True})
    groups: tuple[Group, ...]
    layout: Layout
    position: Any  # see `lay_out`
    hourglass: bool = field(default=False, metadata={"static": True})  # whether it is controlled

    @property
    def linear(self) -> bool:
        """Whether the tangent is the same at every strain and history."""
        constant = all(group.kernel.traits.constant_tangent for group in self.groups)
        return constant and not self.components.finite_strain

    @property
    def slabs(self) -> int:
        return self.scheme.slabs

    @property
    def hourglass_terms(self) -> Terms:
        axes = range(self.scheme.dim)
        modes = [frozenset(m) for n in range(2, len(axes) + 1) for m in itertools.combinations(axes, n)]
        return [[(i, mode)] for mode in modes for i in axes] if self.hourglass else []

    def zeros(self) -> Unknowns:
        thickness = jnp.zeros((len(self.components.face_pairs) * self.scheme.points, len(self.layout.owner)))
        return Unknowns(jnp.zeros(self.scheme.unknowns), thickness if self.components.plane_stress else None)

    def over_blocks(self, function: Callable[[Any], Any]) -> Any:
        """The results of `function(block)`, stacked."""
        if self.scheme.blocks == 1:
            return jax.tree.map(lambda x: jnp.asarray(x)[None], function(0))
        return lax.map(function, jnp.arange(self.scheme.blocks, dtype=jnp.int32))

    def fluctuation(self, x: Unknowns, modal: bool = False) -> Callable[[Any], Samples]:
        """The strain less its mean, at all sites of a block."""
        gradient = self.scheme.gradient(x.u, self.components.terms, modal)
        faces = [] if x.thickness is None else jnp.split(x.thickness, len(self.components.face_pairs))

        def of_block(block: Any) -> Samples:
            first, *modes = gradient(block)
            if self.components.thermal:
                first, modes = [*first, jnp.zeros_like(first[0])], [[*mode, None] for mode in modes]
            return [[*first, *(take(f, self.layout.voxel[block]) for f in faces)], *modes]

        return of_block

    def restrict(self, fields: Sequence[Array], mean: Sequence[Any], group: Group, block: Any) -> list[Array]:
        """`mean + fields` at a group's entries, and the mean alone at its padding."""
        site = group.layout.site[block]
        if self.position is not None:
            fields = [take(field, jnp.maximum(site, 0)) for field in fields]
        return lax.optimization_barrier(
            [m + jnp.where(site >= 0, f, 0) for m, f in zip(mean, fields, strict=True)]
        )

    def merge(self, parts: Sequence[Any], block: Any, dtype: Any, points: int) -> Array:
        """One field at all sites from one field, scalar or None for each group. It is zero in voids."""
        fields = [
            jnp.broadcast_to(jnp.asarray(0.0 if part is None else part, dtype), (points, group.row.shape[1]))
            for part, group in zip(parts, self.groups, strict=True)
        ]
        if self.position is None:
            return fields[0]
        joined = jnp.concatenate([*fields, jnp.zeros((points, 1), dtype)], 1)
        return take(lax.optimization_barrier(joined), self.position[block])

    def average(self, field: Any, owned: Array) -> Array:
        """A block's share of the cell average of a field."""
        field = jnp.atleast_2d(field)
        in_voxel = total(field[q : q + 1] for q in range(len(field))).astype(float)
        return summed(jnp.where(owned, in_voxel, 0.0)) / (len(field) * self.scheme.voxels)

    def balance(
        self, local: Callable[[Any], tuple[Samples, Any]], modal: bool = False, mean: bool = True
    ) -> tuple[Unknowns, Any, Any]:
        """Sweep over the blocks, where `local(block)` gives the stress and anything else.

        Any hourglass forces follow the stress's components.
        Returns the forces that are out of balance, the mean stress if asked, and the rest stacked.
        """
        n, local_n = len(self.components.pairs), len(self.components.local_pairs)
        gradients, terms = len(self.components.terms), [*self.components.terms, *self.hourglass_terms]

        def sweep(block: Any) -> Any:
            stress, rest = local(block)
            share = self.scheme.divergence(
                [sample[:gradients] + sample[local_n:] for sample in stress], terms, modal
            )
            means = (
                jnp.stack([self.average(P, self.layout.owned[block]) for P in stress[0][:n]])
                if mean
                else None
            )
            return share, means, stress[0][n:local_n], rest

        shares, means, on_faces, rest = self.over_blocks(sweep)
        thickness = (
            self.layout.collect(jnp.concatenate(on_faces, 1)) / self.scheme.points if on_faces else None
        )
        stress = sum_over_slabs(means.sum(0)) if mean else None
        return Unknowns(self.scheme.assemble(shares), thickness), stress, rest
