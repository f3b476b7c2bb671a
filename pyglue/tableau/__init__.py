"""The bridge to the calculus in asp/: facts in, typed answer sets out."""
