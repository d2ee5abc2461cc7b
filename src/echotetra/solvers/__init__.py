"""From events to baselines, stations, satellite positions and residuals."""
