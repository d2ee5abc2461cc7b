"""The least-squares problem of arcs and stations, and its iteration."""
