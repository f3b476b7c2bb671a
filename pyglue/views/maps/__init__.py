"""Policies drawn on maps: with arrows on a grid, and with coloured cells over any variables."""
