"""A model's numbers as arguments, and a range of walkers reduced to sums."""
