"""Ways to solve those systems, and to sum the series that they yield."""
