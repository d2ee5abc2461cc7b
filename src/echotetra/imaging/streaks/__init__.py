"""Streaks in an array of pixels. Nothing here knows of time or of the sky's coordinates."""
