"""Decides programs in exact arithmetic with z3. Only the worker process imports this package."""
