"""Stations and orbits together, with gravity for the scale."""
