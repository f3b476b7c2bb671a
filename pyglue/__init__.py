"""Exact policy synthesis for Markov decision processes under PCTL* formulas."""
