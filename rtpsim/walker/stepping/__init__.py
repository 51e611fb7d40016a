"""The time step: one system of equations, one method, one controller, and every limit on a step."""
