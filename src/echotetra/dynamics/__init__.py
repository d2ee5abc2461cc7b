"""How a satellite moves: the forces on it, and the integrator.

Start reading at `propagation`. The forces are in `field`, `harmonics`, `forces` and `empirical`,
and `truncation` chooses the field's degree. `integrator` finds the paths, with `segments`,
`collocation`, `picard` and `parareal`, and `variational` finds their derivatives. `kepler` and
`equinoctial` describe ellipses. `orbit`, `prediction` and `sgp4_fit` make what users hold.
"""
