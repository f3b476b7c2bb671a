"""The program Gamma of an answer set, and the solvers that decide it."""
