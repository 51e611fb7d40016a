"""Array types, frozen values, and the numbers, angles and grids that people type."""
