"""Names that the kernel and the results share."""

CENSUS = "_census"  # the tally of lost walkers and of steps, which every run has
