"""The numeric back ends, one a file."""
