"""PCTL* formulas: syntax, parsing and the closure."""
