"""Simulated campaigns of a wanted size."""

import astropy.units as u

from echotetra import simulate_campaign
from echotetra.examples import load_demo


def campaign(directions, stations=("Alder", "Birch", "Cedar"), **options):
    """Two nights of the demo network, at the cadence that gives just over this many directions."""
    demo = load_demo()
    nights = {name: demo.stations[name] for name in stations}, demo.orbits, demo.start, demo.end
    per_second = len(simulate_campaign(*nights, cadence=1 * u.s, **options).observations)
    return simulate_campaign(*nights, cadence=0.99 * per_second / directions * u.s, **options)
