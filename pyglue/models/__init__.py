"""MDPs, memories and policies, with one reader a format."""
