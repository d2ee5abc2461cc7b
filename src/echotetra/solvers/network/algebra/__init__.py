"""The normal equations of a network, with the satellite positions eliminated."""
