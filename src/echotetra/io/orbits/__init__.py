"""Reading orbits, one module a format."""
