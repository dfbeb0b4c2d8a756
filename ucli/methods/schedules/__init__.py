"""What every method does with a schedule: evaluate it under AC, remember it, improve, repair and diagnose it."""
