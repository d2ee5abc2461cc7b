"""Which satellite each unnamed direction belongs to."""

from echotetra.comparison.identification.naming import with_names
from echotetra.comparison.identification.sightings import is_provisional

__all__ = ["is_provisional", "with_names"]
