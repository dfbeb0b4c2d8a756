"""Decides whether a period survives its contingencies, and gives cuts where it does not."""
