"""A polynomial energy fitted to the stresses and moduli of solved cells, which knows where it is unsure.

It is Bayesian linear regression (MacKay, "Bayesian interpolation", 1992). The prior is that of an analytic
function: coefficients fall geometrically with their degree. That rate, and the noise that stands for all
that no polynomial explains, are the most likely ones given the samples, so there is nothing to tune.
"""

import itertools
import math
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import linalg, optimize, sparse

_MOST_TERMS = {3: 286, 4: 495, 6: 924, 7: 792}  # degree 10 in 2D and 6 in 3D; with a temperature 8 and 5
_MODULI_WEIGHT = 0.15  # differentiating magnifies what a polynomial leaves out, and the solver's error
_DRAWS = 16  # from the posterior; their spread is the uncertainty
_BLOCK = 2**18  # entries in a table of monomials that stays in the processor's cache
_BOUNDS = [(-9.0, 4.0), (-2.0, 0.0)]  # log₁₀ of the noise over the cubic terms, and of the rate
FIRST_PRIOR = np.array([-4.0, -0.5])


class _Monomials:
    """All products of `variables` up to a `degree`, the lowest first."""

    def __init__(self, variables: int, degree: int) -> None:
        factors = range(variables)
        terms = [t for k in range(degree + 1) for t in itertools.combinations_with_replacement(factors, k)]
        index = {term: i for i, term in enumerate(terms)}
        self.degrees = np.array([len(term) for term in terms])
        self.orderings = np.array(
            [math.factorial(len(t)) / math.prod(math.factorial(t.count(a)) for a in factors) for t in terms]
        )
        self._steps = [(index[term[:-1]], term[-1]) for term in terms[1:]]
        self.derivatives = []  # each maps a polynomial's coefficients to those of a partial derivative
        for a in factors:
            matrix = sparse.dok_array((len(terms), len(terms)))
            for term in filter(lambda term: a in term, terms):
                at = term.index(a)
                matrix[index[term[:at] + term[at + 1 :]], index[term]] = term.count(a)
            self.derivatives.append(matrix.tocsr())

    def at(self, x: np.ndarray, count: int) -> np.ndarray:
        """The first `count` of them at the points x, (n, count)."""
        table, columns = np.ones((count, len(x))), np.ascontiguousarray(x.T)
        for row, (lower, variable) in zip(table[1:], self._steps, strict=False):
            np.multiply(table[lower], columns[variable], out=row)
        return table.T


_monomials = cache(_Monomials)


@dataclass(frozen=True)
class Polynomial:
    """An energy in the variables x = (e − centre) / radius.

    Attributes:
        coefficients: A column for the energy, then one for each draw of its error.
        misfit: The stress error that remains at the samples themselves.
        prior: The noise and the rate, from which the next fit starts its search.
    """

    centre: np.ndarray
    radius: float
    degree: int
    coefficients: np.ndarray
    misfit: float
    prior: np.ndarray

    def predict(self, e: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """At the strains (n, m): the stress, its derivative, and the standard deviation of its error."""
        n, m = e.shape
        monomials = _monomials(m, self.degree)
        gradient = np.stack([D @ self.coefficients for D in monomials.derivatives], axis=2)
        hessian = np.stack([D @ gradient[:, 0] for D in monomials.derivatives], axis=1) / self.radius
        used = math.comb(self.degree - 1 + m, m)  # the highest terms have no share in a derivative
        columns = np.concatenate([hessian, gradient], axis=1)[:used].reshape(used, -1)

        s, c, spread = np.empty((n, m)), np.empty((n, m, m)), np.empty(n)
        for start in range(0, n, size := max(_BLOCK // used, 1024)):
            part = slice(start, start + size)
            values = monomials.at((e[part] - self.centre) / self.radius, used) @ columns
            values = values.reshape(len(values), -1, m)
            c[part], s[part], errors = values[:, :m], values[:, m], values[:, m + 1 :]
            spread[part] = np.sqrt(np.einsum("nka,nka->n", errors, errors) / _DRAWS)
        return s, c, spread


def fit(e: np.ndarray, s: np.ndarray, c: np.ndarray, start: np.ndarray) -> Polynomial:
    """The energy whose gradients at the strains e, (n, m), are s, and whose Hessians are c.

    The search for the most likely prior begins at `start`.
    """
    n, m = e.shape
    centre = (e.min(0) + e.max(0)) / 2
    radius = max(float(np.linalg.norm(e - centre, axis=1).max()), 1e-15)
    per_sample = m + m * (m + 1) // 2
    enough = min(2 * n * per_sample, _MOST_TERMS[m])
    degree = next(k for k in itertools.count(4) if math.comb(k + m, m) >= enough)
    monomials = _monomials(m, degree)
    D, degrees = monomials.derivatives, monomials.degrees[1:]  # the constant has no derivative to fit

    table = monomials.at((e - centre) / radius, len(degrees) + 1)
    rows = [np.column_stack([(table @ D[a])[:, 1:], s[:, a]]) for a in range(m)]
    for a, b in itertools.combinations_with_replacement(range(m), 2):
        weight = _MODULI_WEIGHT * (1 if a == b else math.sqrt(2))
        rows.append(weight * np.column_stack([(table @ D[a] @ D[b])[:, 1:], radius * c[:, a, b]]))
    system = np.concatenate(rows)  # the last column is the right-hand side
    data = np.asfortranarray(np.linalg.qr(system, mode="r"))
    freedom, nonlinear = max((n - 1) * per_sample, 1), degrees > 2

    best: tuple[float, np.ndarray, np.ndarray] = np.inf, start, data

    def surprise(prior: np.ndarray) -> float:
        """Minus the logarithm of the evidence, at the noise that makes it least."""
        nonlocal best
        penalty = nonlinear * 10 ** (prior[0] - prior[1] * (degrees - 3)) / np.sqrt(monomials.orderings[1:])
        R = linalg.lapack.dtpqrt(len(data), 32, np.diag(np.append(penalty, 0.0)).T, data, overwrite_a=True)[0]
        logarithms = np.log(np.abs(np.diag(R)) + 1e-300)
        value = freedom * logarithms[-1] + logarithms[:-1].sum() - np.log(penalty[nonlinear]).sum()
        if value < best[0]:
            best = value, prior.copy(), R
        return value

    inwards = np.where(start > np.mean(_BOUNDS, axis=1), -1, 1)
    simplex = start + inwards * [[0, 0], [0.5, 0], [0, 0.1]]
    search = {"initial_simplex": simplex, "fatol": 2 + freedom / 20, "xatol": np.inf, "maxfev": 20}
    optimize.minimize(surprise, start, method="Nelder-Mead", bounds=_BOUNDS, options=search)
    _, prior, R = best
    noise = abs(R[-1, -1]) / math.sqrt(freedom)
    draws = noise * np.random.default_rng(0).normal(size=(len(degrees), _DRAWS))
    found = linalg.solve_triangular(R[:-1, :-1], np.column_stack([R[:-1, -1], draws]))
    misses = np.linalg.norm((system[: m * n] @ np.append(found[:, 0], -1)).reshape(m, n), axis=0)
    misfit = max(misses.max(), noise * math.sqrt(m))
    return Polynomial(centre, radius, degree, np.pad(found, ((1, 0), (0, 0))), misfit, prior)
