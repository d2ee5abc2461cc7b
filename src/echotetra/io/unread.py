"""Formats that are recognised but not read, so that the message can say what to do."""

import re

from echotetra.io.source import InputFile

UK_RECORD = r" *\d{21}[\d ]{12}[1-6]\d{4}[\d ]{4}[+-]\d"

_TO_IOD = "convert it to IOD, or write a table of time, ra and dec"
_TO_OEM = "export the orbit as a CCSDS OEM"
# A sign of each format, what the file is, and what to do.
_FORMATS = (
    (f"^{UK_RECORD}", "in the UK (OTWG) format of satellite observations", _TO_IOD),
    (r"^ *\d{7} \d{6}\.\d+ +\d{6}[+-]\d{4}", "in the RDE format of observations", _TO_IOD),
    (
        r"^\$\$SOE|Ephemeris / (WWW|API)_USER",
        "an ephemeris from JPL Horizons",
        "it holds predictions, so give measured directions as observations, and a TLE or an OEM "
        "as the orbit",
    ),
    (r"^errmod *=|END_OF_HEADER", "in OrbFit's rwo format", "give the MPC or ADES records instead"),
    (
        r"<ufo(analyzer|capture)_record",
        "from UFOAnalyzer",
        "convert it to Global Fireball Exchange",
    ),
    (
        r"^Tangra Astrometry Export",
        "Tangra's astrometry export",
        "its times still lack the camera's delay. Have Tangra write an MPC report, and give that",
    ),
    (
        r'\A\s*\{\s*"site_id"',
        "stvid's record of one frame",
        "give the IOD lines that stvid writes beside it, in its .dat files",
    ),
    (
        r"\AMeteor Count *= *\d",
        "an FTPdetectinfo list of a meteor camera",
        "export the track from RMS as Global Fireball Exchange (.ecsv), or measure its FF files",
    ),
    (r"CCSDS_O[PC]M_VERS|<(\w+:)?o[pc]m[\s>]", "a CCSDS OPM or OCM", _TO_OEM),
    (r"^stk\.v\.\d", "an STK ephemeris", _TO_OEM),
    (r"RINEX VERSION / TYPE|almanac for PRN", "a RINEX file or an almanac", "use that day's SP3"),
)


def refuse_by_name(file: InputFile, first_line_only: bool = False) -> None:
    """Raise an error if the file is in one of these formats."""
    text = file.head.partition("\n")[0] if first_line_only else file.head
    for sign, kind, remedy in _FORMATS:
        if re.search(sign, text, re.MULTILINE):
            raise file.fault(f"the file is {kind}, which is not read: {remedy}")
