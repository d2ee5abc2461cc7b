"""Observed directions to Earth-fixed rays, and tracks to synchronous events."""
