"""From plate-solved frames to observations: a frame's clock, its streaks, and their ends."""
