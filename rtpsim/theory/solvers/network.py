"""The flux into each state of a graph, in the Laplace domain, by eliminating states in turn."""

from collections.abc import Sequence

import numpy as np

from rtpsim.basics.arrays import Floats, RealOrComplex
from rtpsim.theory import budget


def entering(
    transitions: Floats,
    turns: Sequence[RealOrComplex],
    leave: Sequence[RealOrComplex],
    lost: Sequence[RealOrComplex],
    first: Sequence[RealOrComplex],
) -> list[RealOrComplex]:
    """Solves f_j = T_j Σ_i transitions[i, j] (leave_i f_i + first_i).

    The terms are stacks of matrices and of columns, and `lost` is I - leave. Plain differences from
    I would cancel at small s. So each pivot is summed from what is lost and what goes elsewhere, as
    Grassmann, Taksar and Heyman do for probabilities.
    """
    count = len(transitions)
    identity = np.eye(leave[0].shape[-1])
    links = {
        (j, i): transitions[i, j] * turns[j] * leave[i]
        for i, j in np.argwhere(transitions).tolist()
        if i != j
    }
    sources = [
        sum((p * turns[j] * first[i] for i, p in enumerate(transitions[:, j]) if p), 0 * first[j])
        for j in range(count)
    ]
    losses = []
    for i in range(count):
        forgotten = sum(p * (1 - turns[j]) for j, p in enumerate(transitions[i]) if p)
        losses.append(forgotten * identity + (1 - forgotten) * lost[i])
    feeders: list[dict[int, RealOrComplex]] = []
    for state in range(count):
        budget.check()
        onward = {j: links.pop((j, i)) for j, i in list(links) if i == state}
        pivot = sum(onward.values(), losses[state])
        feeding: dict[int, RealOrComplex] = {
            i: np.linalg.solve(pivot, links.pop((j, i))) for j, i in list(links) if j == state
        }
        sources[state] = np.linalg.solve(pivot, sources[state])
        for j, link in onward.items():
            sources[j] = sources[j] + link @ sources[state]
        for i, through in feeding.items():
            losses[i] = losses[i] + losses[state] @ through
            links |= {
                (j, i): links.get((j, i), 0) + link @ through
                for j, link in onward.items()
                if j != i
            }
        feeders.append(feeding)
    for state in reversed(range(count)):
        sources[state] = sum(
            (through @ sources[i] for i, through in feeders[state].items()), sources[state]
        )
    return sources
