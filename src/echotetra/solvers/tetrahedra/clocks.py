"""A pair sees only the difference of its clocks. Other pairs tell which one is wrong."""

from collections import Counter
from contextlib import suppress
from dataclasses import replace

import numpy as np

from echotetra.solvers.network.clocks import Solved, solve_network
from echotetra.support.errors import EchotetraError, GeometryError


def with_clocks_reconciled(
    pairs: list[Solved], faults: dict[tuple[str, str], EchotetraError]
) -> list[Solved]:
    """Each pair counts from its right clock. One that cannot see a wrong clock becomes a fault."""
    wrong, kept = _wrong_clocks(pairs), []
    for pair in pairs:
        start, end = pair.outcome.problem.names
        if _is_blind(pair) and (own := wrong & {start, end}):
            faults[start, end] = GeometryError(
                f"the clock of {min(own)} is off, and this pair's passes cannot show by how much: "
                "echotetra adjust allows for it"
            )
        elif pair.clock_s.any() and wrong & {start, end} == {start}:
            kept.append(_counted_from_the_second(pair))
        else:
            kept.append(pair)
    return kept


def _is_blind(pair: Solved) -> bool:
    return not pair.clock_s.any() and pair.test is not None and bool(pair.test.loose.any())


def _wrong_clocks(pairs: list[Solved]) -> set[str]:
    """The stations that differ from several others, and agree with none."""
    differs, agrees = Counter[str](), Counter[str]()
    for pair in pairs:
        if not _is_blind(pair):
            (differs if pair.clock_s.any() else agrees).update(pair.outcome.problem.names)
    return {name for name, count in differs.items() if count > 1 and not agrees[name]}


def _counted_from_the_second(pair: Solved) -> Solved:
    """Counted from the wrong clock, the baseline is turned as far as the Earth turns meanwhile."""
    outcome = pair.outcome
    problem = replace(outcome.problem, timed=np.array([True, False]))
    with suppress(GeometryError):
        again = solve_network(problem, outcome.cleaned.events, outcome.fit.state.station_m)
        return replace(again, test=pair.test)
    return pair
