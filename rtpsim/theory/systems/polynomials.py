"""The moments ⟨rⁿ Y_l(γ)⟩, γ being the angle from the displacement to the heading.

They close at n + |l| ≤ 2 order.
"""

import numpy as np

from rtpsim.model import Model
from rtpsim.theory.systems.linear import System, decay_rates, is_chiral, raised_share, turn_factors

Term = tuple[int, int]  # (n, l)


def moment_system(model: Model, order: int) -> tuple[System, list[Term]]:
    """Returns the system, and the moment that each of its components is.

    They run from ⟨r^(2 order)⟩ down to ⟨1⟩, which makes the generators upper triangular.
    """
    d, chiral = model.dimensions, is_chiral(model, order)
    terms = [
        (n, mode)
        for n in range(2 * order, -1, -1)
        for mode in range(-n, n + 1, 2)
        if n + abs(mode) <= 2 * order and (chiral or mode >= 0) and (d > 1 or mode < 2)
    ]
    index = {term: place for place, term in enumerate(terms)}
    motion, diffusion = np.zeros((2, len(terms), len(terms)))
    for row, (n, mode) in enumerate(terms):
        up = float(raised_share(d, np.array(mode)))
        for matrix, power, other, factor in (
            (motion, n - 1, mode + 1, up * (n - mode)),
            (motion, n - 1, mode - 1, (1 - up) * (n + mode + d - 2)),
            (diffusion, n - 2, mode, (n - mode) * (n + mode + d - 2)),
        ):
            if factor:  # without chirality l and -l are alike, and one stands for both
                matrix[row, index[power, other if chiral else abs(other)]] += factor
    modes = np.array(terms)[:, 1]
    generators = [
        state.speed * motion + state.diffusivity * diffusion - np.diag(rates)
        for state, rates in zip(model.states, decay_rates(model, modes), strict=True)
    ]
    initial = np.outer(model.start_weights, np.arange(len(terms)) == index[0, 0])
    turns = turn_factors(model, modes)
    return System(np.array(generators)[:, None], turns[:, None], initial), terms
