"""Names that several layers share."""

CENSUS = "_census"  # the tally of lost walkers and of steps, which every run has
FIELD = "field_"  # begins the name of the curve of each density and chemical


def is_named(unit: str) -> bool:
    """Tracks describe a unit in words, such as "the file's unit", where they cannot name it."""
    return " " not in unit
