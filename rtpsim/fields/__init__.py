"""What acts on a walker from place to place: drifts, flows, attractants, tables and variables."""
