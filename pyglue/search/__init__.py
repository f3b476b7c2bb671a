"""The search for policies: the loop, bounds, steering, optimisation and parallel runs."""
