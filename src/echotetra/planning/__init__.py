"""Shared passes, expected errors and simulated campaigns."""
