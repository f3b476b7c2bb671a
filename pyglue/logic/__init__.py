"""PCTL* formulas: syntax, parsing and the closure."""

from pyglue.logic import formula_text as formula_text  # It gives formulas their `str`.
