"""What can be proven: a lower bound on the cost, or that there is no schedule."""
