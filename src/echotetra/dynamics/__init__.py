"""How a satellite moves: the forces on it, and the integrator."""
