"""The SQLite database: tables and queries. Nothing else knows SQL."""
