"""Where a satellite is: one interface, and the kinds of orbit behind it."""
