"""Running work so that a time limit or Ctrl-C can end it."""
