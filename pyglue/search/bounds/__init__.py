"""Sound bounds on what any policy can achieve. They prune the search and suggest policies.

The bounds come from a relaxation. A policy has to act alike in a policy state however the run got there. The relaxation
drops that demand: it optimises over the schedulers of the product with the formula's automaton, which may use any
memory. What no scheduler achieves, no policy does.
"""
