"""Data to try the package on."""

from echotetra.examples.echo1 import Echo1, load_echo1

__all__ = ["Echo1", "load_echo1"]
