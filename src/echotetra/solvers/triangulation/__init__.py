"""The satellite's positions from known stations, and elements from those."""
