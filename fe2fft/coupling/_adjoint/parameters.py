"""The regions' materials as a function of those of their leaves that JAX is tracing."""

from collections.abc import Mapping, Sequence
from typing import Any

from mpi4py import MPI

import jax
import numpy as np

from fe2fft._errors import InputError
from fe2fft._text import plain
from fe2fft.micro import RVE, Material
from fe2fft.micro.internal.adjoint import leaf_name, settled


class Parameters:
    """A material that serves several regions is one material.

    Attributes:
        traced: The leaves; `owners` has the number of each one's material, and `names` what that calls it.
    """

    def __init__(self, regions: Mapping[str | int, Any]) -> None:
        if not isinstance(regions, Mapping):
            raise InputError(
                f"Give the material of each region, as in {{'all': rve}}, not a {type(regions).__name__}."
            )
        for name, material in regions.items():
            if not isinstance(material, Material | RVE):
                raise InputError(
                    f"Region '{plain(name)}' takes a law or an RVE, not a {type(material).__name__}."
                )
        distinct = {id(material): material for material in regions.values()}
        self._materials = list(distinct.values())
        self._numbers = {name: list(distinct).index(id(material)) for name, material in regions.items()}
        found: list[tuple[Any, ...]] = [
            (number, leaf_name(path), leaf)
            for number, material in enumerate(self._materials)
            for path, leaf in jax.tree.leaves_with_path(material)
            if isinstance(leaf, jax.core.Tracer)
        ]
        self.owners, self.names, self.traced = ([item[i] for item in found] for i in range(3))

    def material(self, number: int, values: Sequence[Any]) -> Any:
        """One material, with its own among the `values` in place of its traced leaves."""
        own = (value for value, owner in zip(values, self.owners, strict=True) if owner == number)
        return jax.tree.map(
            lambda leaf: next(own) if isinstance(leaf, jax.core.Tracer) else leaf, self._materials[number]
        )

    def materials(self, values: Sequence[Any]) -> list[Any]:
        """All of them, ready for a run."""
        return [
            settled(self.material(number, values)) if number in self.owners else material
            for number, material in enumerate(self._materials)
        ]

    def regions(self, materials: Sequence[Any]) -> dict[str | int, Any]:
        return {name: materials[number] for name, number in self._numbers.items()}


def require_alike(comm: MPI.Comm, tree: Any, what: str, remedy: str) -> None:
    """Refuse numbers that are not the same on all ranks, but for round-off. Collective."""
    if comm.size == 1:
        return
    leaves = [np.ravel(np.asarray(leaf, float)) for leaf in jax.tree.leaves(tree)]
    mine = np.array([[np.abs(x).sum(), x @ np.cos(np.arange(len(x)))] for x in leaves]).reshape(-1, 2)
    first = comm.bcast(mine)
    differs = mine.shape != first.shape or bool((np.abs(mine - first) > 1e-9 * first[:, :1]).any())
    if comm.allreduce(differs, op=MPI.LOR):
        raise InputError(f"{what} not the same on all ranks. {remedy}")
