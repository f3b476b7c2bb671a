"""The calculus as the paper prints it, for study on small problems."""
