"""How early or late a catalogue's satellites come, at first by assumption and then by experience.

The errors of element sets have long tails, so lateness follows Student's distribution of three
degrees of freedom. At first its scale allows for manoeuvres and for a poor clock. Once a station
has named enough tracks in a night, they show its clock and the catalogue's true scale (an empirical
Bayes estimate). The density is then a mixture:

    p = (1 − w) · t₃(late − clock; learnt scale) + w · t₃(late − clock; allowed scale),

where t₃(x; s) is Student's density with the scale s, and w is the share of the named tracks that
the first term does not explain.
"""

from dataclasses import dataclass

import numpy as np

from echotetra.comparison.identification.catalogue.candidates import OrbitCandidates
from echotetra.support.arrays import Bools, Floats, Ints, median_by
from echotetra.support.statistics import SIGMA_PER_MEDIAN

_FEWEST_TRACKS = 10
# The standard error of a scale from the median of n sizes is this share of it, over √n.
_MEDIAN_ERROR = 1.17
# Beyond this many scales, a satellite is not on time.
_ON_TIME_SCALES = 4.0
# The share w starts as if this many satellites had been seen off time already.
_ASSUMED_OFF_TIME = 2
# However well a few tracks agree, the scale stays above this share of the typical one.
_LEAST_SCALE = 0.1


@dataclass(frozen=True)
class Lateness:
    """The distribution for each candidate."""

    offset_s: Floats  # its lateness, less the station's clock
    learnt_scale_s: Floats
    allowed_scale_s: Floats
    off_time_share: Floats

    @classmethod
    def assumed(cls, candidates: OrbitCandidates) -> "Lateness":
        """Before any track has been named."""
        scale_s = candidates.allowed_late_s
        return cls(candidates.late_s, scale_s, scale_s, off_time_share=np.ones(len(candidates)))

    @classmethod
    def learnt(cls, candidates: OrbitCandidates, session: Ints, named: Ints) -> "Lateness":
        """By the tracks that have been named, in each session that has enough of them.

        A session is a station's night, and ``named`` are the candidates that gave their names.
        """
        sessions, named_session = session.max(initial=0) + 1, session[named]
        count = np.bincount(named_session, minlength=sessions)
        enough = (count >= _FEWEST_TRACKS)[session]
        clock_s = median_by(named_session, candidates.late_s[named], sessions)[session]
        offset_s = candidates.late_s - np.where(enough, clock_s, 0)

        size = np.abs(offset_s / candidates.typical_late_s)[named]
        scale = np.fmax(SIGMA_PER_MEDIAN * median_by(named_session, size, sessions), _LEAST_SCALE)
        scale *= 1 + _MEDIAN_ERROR / np.sqrt(np.maximum(count, 1))
        off_time = np.bincount(
            named_session, size > _ON_TIME_SCALES * scale[named_session], sessions
        )
        share = (off_time + _ASSUMED_OFF_TIME) / (count + _ASSUMED_OFF_TIME)
        allowed_s = candidates.allowed_late_s
        learnt_s = np.where(enough, scale[session] * candidates.typical_late_s, allowed_s)
        return cls(offset_s, learnt_s, allowed_s, np.where(enough, share[session], 1))

    @property
    def log_density(self) -> Floats:
        """The logarithm of p, which is per second."""
        on_time = _student_3(self.offset_s, self.learnt_scale_s)
        off_time = _student_3(self.offset_s, self.allowed_scale_s)
        return np.log((1 - self.off_time_share) * on_time + self.off_time_share * off_time)

    @property
    def on_time(self) -> Bools:
        return np.abs(self.offset_s) < _ON_TIME_SCALES * self.learnt_scale_s


def _student_3(offset_s: Floats, scale_s: Floats) -> Floats:
    return 2 / (np.pi * np.sqrt(3) * scale_s * (1 + (offset_s / scale_s) ** 2 / 3) ** 2)
