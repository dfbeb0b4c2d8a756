"""Reads tables as people save them, and gives each kind its meaning."""
