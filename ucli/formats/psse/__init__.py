"""PSS/E RAW cases, read through the optional library powerio."""
