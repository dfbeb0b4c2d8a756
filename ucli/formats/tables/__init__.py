"""Tables as people save them, and the meaning of each kind: units, load, constraints and schedules."""
