"""Which units are on, start and stop: what their rules allow and cost, and their rows in the master problem."""
