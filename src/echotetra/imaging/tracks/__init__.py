"""From streaks on calibrated frames to tracks of timed directions."""
