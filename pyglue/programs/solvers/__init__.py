"""The numeric solvers. Their answers are not trusted; the caller verifies them."""
