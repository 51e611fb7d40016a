"""Exact results in float64. Where there is none, a function raises NoTheory or returns NaN."""
