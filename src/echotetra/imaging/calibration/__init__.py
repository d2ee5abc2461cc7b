"""Calibrating a camera on the stars: one lens for its frames, and an aim for each."""
