"""Throw all fibres in at once, then move and turn them until none touch and their moments are right.

Single fibres jam at about ten contacts each, however they are moved. A denser packing needs local order, so
it starts from the smallest bundles of parallel fibres that find room.

The descent uses only +, −, ×, / and square roots, which every processor rounds alike: it amplifies any
difference, and ranks and restarts must build the same cell.
"""

import math

import numpy as np
from numpy.typing import NDArray

from fe2fft.micro._cells.short_fibres.contacts import AIM, Contacts
from fe2fft.micro._cells.short_fibres.directions import Directions, unit

_BUNDLES = (1, 2, 3, 4, 7, 12)  # fibres in each
_FEWEST_BUNDLES = 10
_STAGGER = 0.6  # the spread along a bundle, in lengths: flush ends would make it one thick, softer fibre
_JAMMED = 10.3  # contacts of one rod among rods thrown in at random; from there on they cannot be parted
_STEP, _MOMENTUM = 0.08, 0.96


def pack_fibres(
    box: NDArray, count: int, length: float, directions: Directions, seed: int
) -> tuple[NDArray, NDArray] | None:
    """The centres and directions of axes that stay 1 apart in the periodic `box`, if there is room."""
    random = np.random.default_rng(seed)
    sample = directions.draw(4000, random).T
    sine = np.linalg.norm(np.cross(sample[::2], sample[1::2]), axis=1).mean()
    for members in _BUNDLES:
        bundles, width = -(-count // members), 1.12 * math.sqrt(members) if members > 1 else 1.0
        excluded = 2 * length * width * (length * sine + math.pi * width)  # Onsager's volume, for long rods
        if members > 1 and bundles < _FEWEST_BUNDLES:
            break
        if (bundles - 1) * excluded / box.prod() > _JAMMED:
            continue
        centres, p = random.random((3, bundles)) * box[:, None], directions.draw(bundles, random)
        if members > 1:
            centres, p, _ = _relax(centres / width, p, box / width, length / width, directions, 200)
            centres, p = _split(centres * width, p, count, random)
            centres += _STAGGER * length * (random.random(count) - 0.5) * p
        centres, p, done = _relax(centres, p, box, length, directions, 2000)
        if done:
            return centres, p
    return None


def _split(centres: NDArray, p: NDArray, count: int, random: np.random.Generator) -> tuple[NDArray, NDArray]:
    """Replace the rods by `count` fibres, close-packed around their axes."""
    place, rod = np.divmod(np.arange(count), p.shape[1])
    lattice = [(i + j / 2, j * math.sqrt(0.75)) for i in range(-2, 3) for j in range(-2, 3)]
    sites = np.array(sorted(lattice, key=lambda site: math.dist(site, (0.3, 0.1))))[place]
    a, b = AIM * (sites - sites.mean(axis=0)).T
    across = unit(np.cross(p, random.random(p.shape) - 0.5, axis=0))
    return centres[:, rod] + a * across[:, rod] + b * np.cross(p, across, axis=0)[:, rod], p[:, rod]


def _relax(
    centres: NDArray, p: NDArray, box: NDArray, length: float, directions: Directions, steps: int
) -> tuple[NDArray, NDArray, bool]:
    """Nesterov's descent on the overlaps and the errors of the moments, until both vanish or it stalls."""
    contacts = Contacts(box, length)
    arm = max(length / math.sqrt(12), 1.0)  # a turn of 1/arm moves a fibre by about 1
    velocity = np.zeros((6, p.shape[1]))
    before = np.full(2, np.inf)
    for step in range(steps):
        if watched := step % (5 if step < 50 else 25) == 0:
            contacts.watch(centres, p)
        overlaps, forces, turns = contacts.forces(centres, p)
        misfit, gradient = directions.misfit(p)
        if watched and (overlaps <= 0).all() and misfit < 1:
            return centres, p, True
        if step % 200 == 0:
            left = np.array([(overlaps.clip(0) ** 2).sum(), misfit])
            if (left >= 0.8 * before).all():
                break
            before = left
        turns = directions.allowed(turns / arm - arm * gradient)
        descent = _STEP * np.vstack([forces, turns - p * (turns * p).sum(axis=0)])
        velocity = _MOMENTUM * velocity + descent
        move = _MOMENTUM * velocity + descent
        centres, p = centres + move[:3], unit(p + move[3:] / arm)
    return centres, p, False
