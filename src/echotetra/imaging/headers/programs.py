"""What capture programs write about time: the one table behind `measure` and its manual.

The rows of each kind of clock are in order of preference. A row applies to a header that has all
the keywords of its first stamp.

The GPS rows follow the camera drivers of N.I.N.A. (``QHYCamera.cs``, ``ToupTekAlikeCamera.cs`` and
its Moravian driver), INDI's QHY driver, and Siril's ``gps_parser.c``. SharpCap, APT and the Seestar
publish no source, so their rows rest on headers that they wrote.
"""

from typing import Literal, NamedTuple


class Stamp(NamedTuple):
    """The keywords that together give one instant."""

    keyword: str
    instant: str  # start, middle or end; empty if programs differ
    microseconds: str = ""  # the fraction of the second, in place of the keyword's
    # "whole": a date whose fraction is ignored. "count": seconds since QHY_EPOCH.
    form: Literal["date", "whole", "count"] = "date"
    delay_us: str = ""  # a keyword to add

    @property
    def keywords(self) -> list[str]:
        return [name for name in (self.keyword, self.microseconds, self.delay_us) if name]


class Convention(NamedTuple):
    """One way of writing the time of an exposure."""

    programs: str
    stamp: Stamp
    end: Stamp | None = None  # with the stamp, it gives the true length of the exposure
    length: str = ""  # or else this keyword does
    sign: str = ""  # a pattern that the stamp's comment must match
    flag_shift: int = 0  # how many bits up a GPS flag holds the receiver's state
    loose: bool = False  # programs use it for any instant, so its comment or --tag decides
    program: str = ""  # a name that one of PROGRAM_KEYWORDS must hold
    needs: str = ""  # a further keyword that the header must have
    doubt: str = ""  # a warning, unless the comment or --tag names the instant
    offset_sigma_s: float = 0.0  # how far all its times may be off alike
    note: str = ""  # for the manual


class RowTime(NamedTuple):
    """A rolling shutter's delay from one row of the sensor to the next, in nanoseconds."""

    keyword: str
    needs: str  # a keyword without which the shutter may be global
    paired_unless: str = ""  # rows are read two at a time, unless READOUTM has this


QHY_EPOCH = "1995-10-10"  # JD 2450000.5; the count has 86400 seconds in every day
PROGRAM_KEYWORDS = ("INSTRUME", "CREATOR", "SWCREATE")
LOCKED_STATE = 3
GPS_FLAGS = ("GPS_SFLG", "GPS_EFLG")
GPS_STATUSES = ("GPS_STAT", "GPSSTAT", "GPS_SST", "GPS_EST")
FEWEST_SATELLITES = 4
# A photo camera's local time and its time zone, as they are passed on from its EXIF data.
EXIF_TIME, EXIF_ZONE = "EXIFTIME", "EXIFZONE"

GPS_CONVENTIONS = (
    Convention(
        "N.I.N.A. with a QHY camera that has a rolling shutter",
        Stamp("GPS_EUTC", "end", "GPS_EUS", delay_us="QHY_OFF0"),
        length="QHY_EXP",
        note="It is the end for the first row, and QHY_EXP is the length.",
    ),
    Convention(
        "N.I.N.A. with another QHY camera",
        Stamp("GPS_SUTC", "start", "GPS_SUS"),
        Stamp("GPS_EUTC", "end", "GPS_EUS"),
    ),
    # INDI rounds GPS_ST to the nearest second before it appends the milliseconds.
    Convention(
        "INDI and Ekos with a QHY camera",
        Stamp("GPS_SS", "start", "GPS_SU", "count"),
        Stamp("GPS_ES", "end", "GPS_EU", "count"),
        flag_shift=4,
    ),
    Convention(
        "SharpCap with a QHY camera",
        Stamp("GPS_ST", "start", "GPS_SU", "whole"),
        Stamp("GPS_ET", "end", "GPS_EU", "whole"),
        flag_shift=4,
    ),
    Convention(
        "N.I.N.A. with a ToupTek or Moravian camera",
        Stamp("GPS_ST", "start"),
        Stamp("GPS_ET", "end"),
        flag_shift=4,
    ),
)

COMPUTER_CONVENTIONS = (
    Convention("The FITS standard", Stamp("DATE-BEG", "start")),
    Convention("The FITS standard", Stamp("MJD-BEG", "start")),
    Convention(
        "A Seestar that writes DATE-EXP too",
        Stamp("DATE-OBS", "start"),
        loose=True,
        program="seestar",
        needs="DATE-EXP",
    ),
    Convention(
        "An older Seestar",
        Stamp("DATE-OBS", "end"),
        loose=True,
        program="seestar",
        doubt="as an older Seestar is said to write it",
        note="This is not confirmed, so a warning asks for --tag.",
    ),
    Convention(
        "INDIGO",
        Stamp("DATE-OBS", "start"),
        loose=True,
        program="indigo",
        doubt="but INDIGO writes it late by the time that the image takes to download",
        offset_sigma_s=0.5,
        note="It is late by the download, so it is taken as good to 0.5 s.",
    ),
    Convention(
        "SharpCap 3",
        Stamp("DATE-OBS", "start"),
        sign="grabbed|created",
        loose=True,
        doubt="but its comment suggests the end, which would make every time an exposure late",
        note="With the comment 'Frame Grabbed' it may be the end, so a warning asks for --tag.",
    ),
    Convention(
        "N.I.N.A., SharpCap 4, INDI, MaxIm DL, APT and most others",
        Stamp("DATE-OBS", "start"),
        loose=True,
        note="Its comment may name another instant. A bare date is joined to TIME-OBS or UT.",
    ),
    Convention(
        "Some frames from MaxIm DL",
        Stamp("DATE-HP", "start"),
        loose=True,
        note="It has the milliseconds that DATE-OBS lacks.",
    ),
    Convention("N.I.N.A. and others", Stamp("MJD-OBS", "start"), loose=True),
    Convention(
        "N.I.N.A. and SharpCap 4",
        Stamp("DATE-AVG", "middle"),
        note="N.I.N.A.'s is late by half of the readout.",
    ),
    Convention("N.I.N.A.", Stamp("MJD-AVG", "middle")),
    Convention("SharpCap 4", Stamp("DATE-END", "end")),
    Convention("The FITS standard", Stamp("MJD-END", "end")),
    Convention(
        "APT and others",
        Stamp("JD", ""),
        loose=True,
        note="Its comment or --tag must name the instant. APT's comes after the readout.",
    ),
)

# The first whose keyword a header has decides. N.I.N.A. copies QHY_LP to GPS_LP for any shutter.
ROW_TIMES = (RowTime("QHY_LP", "QHY_OFF0", "2CMS"), RowTime("GPS_LP", "GPS_LP"))
