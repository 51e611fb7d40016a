"""What a walker needs to know of a run, beside its model."""

from typing import NamedTuple


class Timing(NamedTuple):
    first: float  # the earliest observation after time 0
    last: float
    longest_steps: list[float]  # by state
    fewest_steps: int
    events: float  # from one observation to the next, on average
    is_free: bool  # whether walkers take the quick paths of free space
    is_copied: bool  # whether walkers are, by a comb or by division
    has_age: bool  # whether any formula asks for it
    refinement: float = 1.0  # by which all steps are shortened
