"""Data to try the package on."""

from echotetra.examples.demo import Demo, load_demo, load_frames
from echotetra.examples.echo1 import Echo1, load_echo1

__all__ = ["Demo", "Echo1", "load_demo", "load_echo1", "load_frames"]
