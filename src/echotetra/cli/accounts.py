"""The close of a report: what was left out, and what was assumed."""

from collections import Counter
from collections.abc import Iterator, Mapping

import astropy.units as u
from astropy.table import QTable

from echotetra.cli import text
from echotetra.cli.output import iso_times
from echotetra.cli.text import number
from echotetra.support.names import first_few

_FEW = 3
# The assumptions that every report gives, each as the library words it.
_BRIEF = (
    *("frame", "timescale", "ellipsoid", "reduction", "direction_error", "chords"),
    *("age_of_elements", "located", "not_located", "positions", "not_used"),
)


def assumed(assumptions: Mapping[str, str], verbose: bool) -> Iterator[str]:
    """The conventions and default errors in a paragraph, or with ``verbose`` all as a list."""
    titles = {key: key.replace("_", " ").replace("timescale", "time scale") for key in assumptions}
    yield ""
    if verbose:
        yield "Assumed"
        for key, value in assumptions.items():
            yield from text.paragraph(value, f"  {titles[key]:<17}", " " * 19)
        return
    if "plausibility" in assumptions:
        yield from text.paragraph(f"By this result, {assumptions['plausibility']}.")
    said = [f"{titles[key].capitalize()}: {assumptions[key]}." for key in _BRIEF if key in titles]
    yield from text.paragraph(" ".join([*said, "--verbose gives the rest."]))


def corrections(table: QTable) -> Iterator[str]:
    if len(table):
        yield from ("", "Corrections applied")
        rows = (
            (name.replace("_", " "), number(rms, 3), number(largest, 3), number(shift, 2))
            for name, rms, largest, shift in table.iterrows()
        )
        headings = ("", "rms [arcsec]", "largest [arcsec]", "rms at satellite [m]")
        yield from text.columns(headings, rows)


def left_out(table: QTable, verbose: bool) -> Iterator[str]:
    """What a result does without, and why. Things that share a reason share a paragraph."""
    groups: dict[tuple[str, str], list[str]] = {}
    for kind, name, reason in sorted(table.iterrows(), key=lambda row: row[0] != "station"):
        groups.setdefault((kind, reason), []).append(name)
    shown = list(groups.items())[text.few(verbose, _FEW)]
    if groups:
        yield from ("", "Left out")
    for (kind, reason), names in shown:
        plural = "" if len(names) == 1 else "es" if kind == "pass" else "s"
        listed = first_few(names, len(names) if verbose else 8 if kind == "station" else 1)
        which = f"{kind.capitalize()}{plural} {listed}{' (each)' * (len(names) > 1)}"
        yield from text.paragraph(f"{which}: {reason}.", "  ", "    ")
    yield from text.and_more(len(table), slice(sum(len(names) for _, names in shown)))


def rejected(table: QTable, chords: QTable | None, verbose: bool) -> Iterator[str]:
    """Counts by station and pass, or with ``verbose`` every direction and chord."""
    if len(table):
        yield ""
        yield from _every_direction(table) if verbose else text.paragraph(_summary(table))
    if chords is not None and len(chords):
        shown = text.few(verbose, _FEW)
        yield from ("", f"Chords left out: {len(chords)}")
        lengths = (number(value, 3) for value in chords["length"].to_value(u.km))
        rows = zip(iso_times(chords["start"]), iso_times(chords["end"]), lengths, strict=True)
        yield from text.columns(("start", "end", "length [km]"), list(rows)[shown], 2)
        yield from text.and_more(len(chords), shown)


def _summary(table: QTable) -> str:
    each = [f"{count} from {name}" for name, count in Counter(table["station"]).most_common()]
    return f"Left out as blunders: {first_few(each)}. --verbose lists them."


def _every_direction(table: QTable) -> Iterator[str]:
    yield f"Directions left out: {len(table)}"
    residuals = (number(value, 1) for value in table["residual"].to_value(u.arcsec))
    names = (table[key] for key in ("station", "satellite", "status"))
    rows = zip(iso_times(table["time"], 3), *names, residuals, strict=True)
    yield from text.columns(("time", "station", "satellite", "as", "off [arcsec]"), rows, 4)
