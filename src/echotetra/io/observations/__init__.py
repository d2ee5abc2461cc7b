"""Reading observations, one module a format."""
