"""Reads studies and schedules from files, DataFrames and other tools' networks."""
