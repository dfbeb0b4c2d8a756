"""Tests schedules under AC, and remembers what is known of them."""
