"""Which points to solve: those that need it most, but no two that would teach the same."""

from mpi4py import MPI

import numpy as np


def pick(
    need: np.ndarray, e: np.ndarray, reach: np.ndarray, count: int, comm: MPI.Intracomm, least: float = 0.0
) -> np.ndarray:
    """A mask of this rank's share of at most `count` points of all ranks, each with a need above `least`.

    A point's need fades once another is picked whose strain lies within `reach` of its own, e. Collective.
    """
    mine = _greedy(need, e, reach, count, least)
    offers = comm.allgather((need[mine], e[mine], reach[mine]))
    needs, strains, reaches = map(np.concatenate, zip(*offers, strict=True))
    taken = _greedy(needs, strains, reaches, count, least) - sum(len(o[0]) for o in offers[: comm.rank])
    chosen = np.zeros(len(need), dtype=bool)
    chosen[mine[taken[(taken >= 0) & (taken < len(mine))]]] = True
    return chosen


def _greedy(need: np.ndarray, e: np.ndarray, reach: np.ndarray, count: int, least: float) -> np.ndarray:
    rows = np.flatnonzero(need > least)
    need, e, reach = need[rows], e[rows], np.maximum(reach[rows], 1e-150)
    left = need.copy()
    taken: list[int] = []
    while len(taken) < count and left.max(initial=least) > least:
        taken.append(best := int(np.argmax(left)))
        nearness = np.minimum(np.linalg.norm(e - e[best], axis=1) / reach, 1)
        np.minimum(left, need * nearness**3, out=left)
    return rows[np.array(taken, dtype=int)]
