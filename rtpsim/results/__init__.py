"""Results, their files, their verdict and their figures."""
