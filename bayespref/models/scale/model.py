"""The specification of scales."""

from collections.abc import Sequence
from dataclasses import dataclass

from bayespref.errors import require_flag
from bayespref.features.coding import Coding
from bayespref.models.base import Model
from bayespref.models.scale.part_worths import PartWorths
from bayespref.models.scale.structure import LinearScale
from bayespref.models.structure import Setting, Structure


@dataclass(frozen=True, repr=False, eq=False)
class Scale(Model):
    """One score per item: Bradley-Terry and Plackett-Luce with the logit link, Thurstone's Case V
    with probit.

    Args:
        item_features: Make the score a linear function of these, h_j . beta.
        subject_features: Let every item's score (or feature's coefficient) vary linearly with
            these.
        individual: Give each subject scores of their own around the population's. With
            `item_features` these are correlated part-worths, as in hierarchical Bayes conjoint;
            `item_features=["item"]` makes each item its own feature, as in MaxDiff.
    """

    item_features: Sequence[str] = ()
    subject_features: Sequence[str] = ()
    individual: bool = False

    in_words = "Each item has a score, and the higher it is, the more the item is preferred."

    def __post_init__(self) -> None:
        super().__post_init__()
        self._freeze_names("item_features", "subject_features")
        require_flag("individual", self.individual)

    @property
    def differs_by_subject(self) -> bool:
        return self.individual or bool(self.subject_features)

    @property
    def needs_several_subjects(self) -> bool:
        return self.individual

    def features_of(self, noun: str) -> Sequence[str]:
        return self.item_features if noun == "item" else self.subject_features

    def structure(self, setting: Setting) -> Structure:
        setting.require_preferences("Scale")
        data, item_features = setting.data, self.item_features
        if self.individual:
            setting.refuse_dispersion("scores")
            if setting.method == "ml":  # With no population, each subject needs a whole scale.
                item_features = item_features or ["item"]
        items = Coding(data.item_table, data.items, item_features)
        subjects = Coding(data.subject_table, data.subjects, self.subject_features)
        if self.individual and item_features:
            return PartWorths(setting, self.prior, items, subjects)
        return LinearScale(setting, self.prior, items, subjects, self.individual)
