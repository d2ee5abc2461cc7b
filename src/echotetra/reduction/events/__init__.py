"""Events: the instants that stations share, and the chords between them."""
