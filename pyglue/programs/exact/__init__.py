"""The exact step: eliminate the node variables, then ask z3."""
