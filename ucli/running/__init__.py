"""Runs a study, whole, in rolling windows or as the check of a given schedule, and puts its results together."""
