"""The strain directions along which the cell's sensitivities are kept, and the first guess that they give.

In finite strain a direction is δF = F⁻ᵀ A. Symmetric A change the Green strain by A; skew A only rotate
the cell, and an objective law's response to that needs no solve. Objectivity serves only as a guess
here, so a law without it still gets the right answer.
"""

from functools import cache
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from fe2fft.micro._discretization.grid_fields import Unknowns
from fe2fft.micro._kernels.components import Components, stretch_basis
from fe2fft.micro._laws.tensors import inv
from fe2fft.micro._solver.krylov import dot
from fe2fft.micro._solver.problem import Problem


@cache
def _spins(dim: int) -> np.ndarray:
    """Orthonormal skew tensors."""
    units = np.eye(dim * dim).reshape(dim, dim, dim, dim)
    return np.array([units[i, j] - units[j, i] for i in range(dim) for j in range(i + 1, dim)]) / np.sqrt(2)


def directions(components: Components, strain: Array) -> tuple[Array, Array]:
    """The directions as rows B, and the rows T that give a strain's coordinates in them: Tᵀ B = I.

    The stretches come first, then any temperature, then the rotations.
    """
    n, d = len(strain), components.dim
    if not components.finite_strain:
        return jnp.eye(n), jnp.eye(n)
    F, stretches = _deformation(components, strain), stretch_basis(d, False)

    def rows(A: Array) -> Array:
        found = (A @ np.concatenate([stretches, _spins(d)])).reshape(d * d, d * d)
        if components.thermal:
            return jnp.insert(jnp.pad(found, [(0, 0), (0, 1)]), len(stretches), np.eye(n)[-1], 0)
        return found

    return rows(inv(F).T), rows(F)


def _deformation(components: Components, strain: Array) -> Array:
    return strain[: components.dim**2].reshape(components.dim, components.dim)


def with_rotations(problem: Problem, x: Unknowns, X: Unknowns) -> Unknowns:
    """The stacked sensitivities X, followed by those to a rotation."""
    components, strain = problem.grid.components, problem.strain
    if not components.finite_strain:
        return X
    F_inverse = inv(_deformation(components, strain))
    spins = F_inverse.T @ _spins(components.dim) @ F_inverse
    turned = jax.vmap(lambda W: jax.tree.map(jnp.zeros_like, x)._replace(u=_transform(W, x.u)))(spins)
    return jax.tree.map(lambda *parts: jnp.concatenate(parts), X, turned)


def predict(problem: Problem, old: Array, x: Unknowns, X: Unknowns) -> tuple[Unknowns, Unknowns]:
    """The solution and its sensitivities at the problem's mean strain, from those at `old`."""
    components, new, Q = problem.grid.components, problem.strain, None
    if components.finite_strain:
        F_old, F_new = _deformation(components, old), _deformation(components, new)
        R_old, R_new = lax.map(_rotation, jnp.stack([F_old, F_new]))
        Q = R_new @ R_old.T
        new = jnp.concatenate([(Q.T @ F_new).ravel(), new[F_new.size :]])
    change = directions(components, old)[1] @ (new - old)
    x = jax.tree.map(lambda x, X: x + sum(change[m] * X[m] for m in range(len(X))), x, X)
    if Q is not None:
        x, X = x._replace(u=_transform(Q, x.u)), X._replace(u=jax.vmap(lambda u: _transform(Q, u))(X.u))
    usable = jnp.isfinite(dot(x, x))  # not so after a failed solve
    x, X = jax.tree.map(lambda a: jnp.where(usable, a, 0.0), (x, X))
    return x if problem.free is None else x._replace(mean=jnp.zeros_like(new)), X


def _rotation(F: Array) -> Array:
    """R of F = R U, by Higham's iteration."""
    return lax.fori_loop(0, 8, lambda _, R: (R + inv(R).T) / 2, F)


def _transform(matrix: Any, u: Array) -> Any:
    return sum(matrix[:, j].reshape(-1, *[1] * (u.ndim - 1)) * u[j] for j in range(len(u)))
