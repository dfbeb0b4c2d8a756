"""The solution methods. Each is a state and a step; none prints or knows SQL."""
