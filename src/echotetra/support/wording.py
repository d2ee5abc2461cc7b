"""Messages that name what the reader can type: a flag for the command, an argument for Python.

A message is written once, with the command's flags. Every error and warning passes through
`worded`. Advice that a result holds as text must be passed through it too.
"""

import re
from contextvars import ContextVar

# The command sets this while it runs.
ON_COMMAND_LINE = ContextVar("on_command_line", default=False)

# The flags that take a value. Most have the name of their argument.
_SAME_NAME = (
    *("acceleration-sigma", "clock-sigma", "fix", "frame", "heights", "mount", "orbit"),
    *("pressure", "processes", "ra-unit", "row-time", "satellite", "station", "stations"),
    *("field", "plate", "stars", "tag", "temperature", "timescale", "utc-offset"),
)
ARGUMENTS = {flag: flag.replace("-", "_") for flag in _SAME_NAME} | {"good-clock": "good_clocks"}
# What is typed as it stands.
PHRASES = {
    "--no-link": "link=False",
    "--overwrite": "overwrite=True",
    "--skip-bad": "skip_bad=True",
    "echotetra fit": "fit_orbits",
    "echotetra identify": "identify",
    "echotetra measure": "measure_frames",
    "echotetra residuals": "orbit_residuals",
}
_VALUES = (
    "altaz|gcrs|icrs|tete|gps|tai|tt|utc|deg|hour|start|middle|end|fixed|header|ellipsoid|sea-level"
)
_TYPED = re.compile(
    rf"(?<![^\s(])(?:--(?P<flag>{'|'.join(ARGUMENTS)})(?: (?P<value>{_VALUES}|[0-9]+))?"
    rf"|{'|'.join(PHRASES)})(?![\w-])"
)


def worded(message: str) -> str:
    """A message for whoever called.

    >>> worded("try --frame tete, or give --stations, or --skip-bad")
    "try frame='tete', or give the argument stations, or skip_bad=True"
    """
    return message if ON_COMMAND_LINE.get() else _TYPED.sub(_in_python, message)


def _in_python(typed: re.Match[str]) -> str:
    if typed["flag"] is None:
        return PHRASES[typed[0]]
    argument, value = ARGUMENTS[typed["flag"]], typed["value"]
    if value is None:
        return f"the argument {argument}"
    return f"{argument}={value if value.isdigit() else repr(value)}"
