"""Directions against what is known: residuals, clocks and likely mistakes."""
