"""Random periodic packings of equal discs or spheres."""

import numpy as np
from numpy.typing import NDArray

from fe2fft._errors import InputError

_SWEEPS = 3000


def pack_spheres(
    box: NDArray, count: int, volume_fraction: float, gap: float, seed: int, name: str = "inclusion"
) -> NDArray:
    """Centres (count, d) in the periodic `box` of spheres that stay `gap` diameters apart.

    All are thrown in at once and then pushed apart, which reaches denser packings than adding one at a time.
    """
    from scipy.spatial import KDTree

    dim = len(box)
    unit_ball = np.pi / 4 if dim == 2 else np.pi / 6
    spacing = (1 + gap) * (volume_fraction * box.prod() / count / unit_ball) ** (1 / dim)
    if spacing > box.min():
        raise InputError(
            f"With count = {count}, each {name} and its gap are wider than the cell. "
            "Raise count or lower volume_fraction."
        )
    centres = np.random.default_rng(seed).random((count, dim)) * box
    for _ in range(_SWEEPS):
        pairs = KDTree(centres, boxsize=box).query_pairs(spacing, output_type="ndarray")
        if len(pairs) == 0:
            return centres
        i, j = pairs.T
        apart = centres[i] - centres[j]
        apart -= box * np.round(apart / box)
        # Aim a little beyond contact, or the overlaps would only shrink and never vanish.
        push = apart * (1.005 * spacing / np.linalg.norm(apart, axis=1, keepdims=True) - 1) / 2
        np.add.at(centres, i, push)
        np.subtract.at(centres, j, push)
        centres = centres % box % box  # once can round a tiny negative number up to the box itself
    raise InputError(
        f"Found no room for {count} {name}s at volume_fraction {volume_fraction:g} with gap {gap:g}. "
        f"Random packings jam near {(0.8 if dim == 2 else 0.62) / (1 + gap) ** dim:.2f}: "
        "lower volume_fraction or gap, or try another count or seed."
    )
