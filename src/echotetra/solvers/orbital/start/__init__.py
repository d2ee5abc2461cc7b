"""Places and orbits to start the iteration from."""
