"""Where walkers end up on a graph of states.

`transitions[i, j]` is the chance that state j follows state i.
"""

import numpy as np

from rtpsim.basics.arrays import Floats, Indices, Mask


def reachable(transitions: Floats) -> Mask:
    """Returns whether a walker in state i is, or can ever be, in state j."""
    reach = (transitions > 0) | np.eye(len(transitions), dtype=bool)
    for _ in range(len(transitions).bit_length()):
        reach = reach @ reach
    return reach


def closed_classes(transitions: Floats) -> list[Indices]:
    """Returns the groups of states that are never left, and in which each leads to all."""
    reach = reachable(transitions)
    closed = {
        tuple(np.flatnonzero(row))
        for row, column in zip(reach, reach.T, strict=True)
        if column[row].all()
    }
    return [np.array(members) for members in sorted(closed)]


def visit_shares(transitions: Floats, members: Indices) -> Floats:
    """Returns each state's share of the visits, in the long run within a closed class.

    Grassmann, Taksar and Heyman's elimination never subtracts, so rare states keep their digits.
    """
    inner = transitions[np.ix_(members, members)].copy()
    for last in range(len(members) - 1, 0, -1):
        inner[:last, last] /= inner[last, :last].sum()
        inner[:last, :last] += np.outer(inner[:last, last], inner[last, :last])
    visits = np.ones(len(members))
    for state in range(1, len(members)):
        visits[state] = visits[:state] @ inner[:state, state]
    shares = np.zeros(len(transitions))
    shares[members] = visits / visits.sum()
    return shares


def passing_visits(transitions: Floats, start: Floats) -> Floats:
    """Returns the mean number of visits to each state that walkers leave for good.

    It is 0 for those of closed classes.
    """
    passing = np.setdiff1d(np.arange(len(start)), np.concatenate(closed_classes(transitions)))
    visits = np.zeros(len(start))
    visits[passing] = np.linalg.solve(
        np.eye(len(passing)) - transitions[np.ix_(passing, passing)].T, start[passing]
    )
    return visits
