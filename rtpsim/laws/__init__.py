"""The laws of a walker's own behaviour: durations, turns, taxis, and the graph of its states."""
