"""Converts pandapower's networks. Only this folder and the export of a period import that package."""
