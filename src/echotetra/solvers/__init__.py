"""What all solvers share, and a folder for each solver."""
