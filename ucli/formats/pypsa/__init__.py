"""Converts PyPSA's networks. Only this folder and the export of a result know that package."""
