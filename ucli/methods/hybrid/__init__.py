"""The default method: a search for schedules and the proof of a bound, side by side."""
