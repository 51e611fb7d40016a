"""Reading, measuring and fitting real tracks."""
