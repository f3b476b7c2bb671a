"""Reasons for a verdict, and reports."""
