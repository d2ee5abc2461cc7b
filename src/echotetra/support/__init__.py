"""Small tools that know nothing of orbits: arrays, checks, errors, names, statistics."""
