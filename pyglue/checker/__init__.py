"""Exact PCTL* model checking of Markov chains, independent of the tableau."""
