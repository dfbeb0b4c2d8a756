"""Reads PSS/E RAW cases through the optional library powerio."""
