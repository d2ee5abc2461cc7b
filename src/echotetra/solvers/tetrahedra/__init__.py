"""The paper's method: tetrahedra, and their means."""
