"""The augmented Lagrangian method: its iterations, and the schedules that are recovered from them."""
