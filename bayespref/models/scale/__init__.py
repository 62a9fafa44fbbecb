"""Scales and part-worths.

`Scale` (model.py) chooses among five structures:

    RandomScale      random_effects.py   free items, whose spread is learned
    LinearScale      structure.py        free items or features, and slopes on subjects' features
    IndividualScale  structure.py        free items, from which each subject deviates
    PartWorths       part_worths.py      features, with correlated part-worths for each subject
    SegmentScales    segments.py         free items or features, in each latent segment

What they share is in design.py, which builds on monotone.py and bends.py.
"""

from bayespref.models.scale.model import Scale

__all__ = ["Scale"]
