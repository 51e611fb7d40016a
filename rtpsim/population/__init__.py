"""Populations: walkers that share fields, which they make, sense and eat, and that divide and die.

A replica is one population. It is to its walkers what a comb's family is: the unit of errors and
of shards. `replicas.py` has the outline of a run.
"""
