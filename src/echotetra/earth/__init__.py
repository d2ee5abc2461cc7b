"""Ellipsoids, time scales, Earth orientation and the atmosphere."""
