"""The optimiser of policies: a price on each bound, gradient steps on the policy, and LP steps to finish."""
