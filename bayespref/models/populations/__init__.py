"""Subjects' parameters as draws from a population, and the coordinates they are sampled in.

ML leaves them free. MAP holds the population's spread at its typical value, because a joint mode
would shrink it to zero. The posterior learns the spread, and is partially non-centred: each subject
is measured from where the population and a Gaussian *site* for their likelihood would put them. A
site has a precision and a linear term. The warm-up tunes it, which changes how fast the sampler
moves, and never the posterior.
"""

from bayespref.models.populations.base import (
    Population,
    Probe,
    Site,
    Tuning,
    draw_rows,
    weighted_mean,
)
from bayespref.models.populations.conditional import ConditionalPopulation
from bayespref.models.populations.correlated import CorrelatedPopulation
from bayespref.models.populations.individual import IndividualScores
from bayespref.models.populations.residuals import SPARE_NOISE, ItemResiduals, LearnedSpread

__all__ = [
    "SPARE_NOISE",
    "ConditionalPopulation",
    "CorrelatedPopulation",
    "IndividualScores",
    "ItemResiduals",
    "LearnedSpread",
    "Population",
    "Probe",
    "Site",
    "Tuning",
    "draw_rows",
    "weighted_mean",
]
