"""Rare events: the comb, and importance sampling of the first sojourn."""
