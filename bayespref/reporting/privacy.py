"""The screen that all of a report passes through. It names no subject and shows no small group."""

import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from functools import cached_property
from html import escape, unescape

import numpy as np
import pandas as pd

from bayespref.answers.groups import Groups, group_columns, grouping
from bayespref.claims.phrases import named
from bayespref.core.arrays import Array
from bayespref.core.questions import Record, record_of, records_of
from bayespref.data import Judgments
from bayespref.errors import DataError, counted, listing, option
from bayespref.io.labels import as_text, fold
from bayespref.results import Fit, solution_of

FEWEST = 10
"""The size of the smallest group whose figures are shown."""
_SMALL = f"fewer than {FEWEST}"
_QUOTED = r"""(?:'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*")"""
_EMAIL = re.compile(r"[^@\s]+@[^@\s]+\.[A-Za-z]{2,}")
_TEXT = re.compile(r"(?<=>)[^<]+(?=<)")
_LISTED_SUBJECTS = re.compile(rf"\b[Ss]ubjects? {_QUOTED}(?:, {_QUOTED})*(?: and [\d,]+ more)?")


class Screen:
    """Screens tables, findings, checks and facts by their structure, and then the page as text.

    Attributes:
        hides: False for a panel of judges, for whom everything passes.
    """

    def __init__(self, fit: Fit, hides: bool, products: Iterable[object] = ()) -> None:
        self.hides = hides
        self._fit = fit
        self._products = list(products)

    def table(self, table: pd.DataFrame) -> tuple[pd.DataFrame, str]:
        """The part of a table that may be shown, and a sentence if anything is left out."""
        if not self.hides:
            return table, ""
        if self._is_by_subject(table):
            return table[:0], "This table is left out, as it is about single people."
        shown = _without_small_groups(table)
        is_profile = any(record.chart == "profile" for record in records_of(table))
        if is_profile and record_of(table).holds(table):
            shown = self._profile(shown)
        elif is_profile and (self._revealing_features or self._small_segments):
            shown = table[:0]  # Once it is edited, its labels cannot be relied on.
        else:
            rows = self._reveals(shown.index) | self._has_small_cells(shown)
            shown = shown.loc[~rows, ~self._reveals(shown.columns)]
        if shown.shape == table.shape:
            return table, ""
        if shown.empty:
            return table[:0], f"This table is left out, as it may show a group of {_SMALL}."
        return shown, f"What could reveal a group of {_SMALL} is left out."

    def findings(self, table: pd.DataFrame) -> pd.DataFrame:
        if not self.hides:
            return table
        return table.loc[
            [not self._is_about_a_small_group(row) for row in table.to_dict("records")]
        ]

    def checks(self, table: pd.DataFrame) -> pd.DataFrame:
        return table[table["group"] != "subject_fit"] if self.hides else table

    def facts(self, facts: Mapping[str, object]) -> dict[str, object]:
        """Without the ranges of the subjects' features, whose ends are single people's."""
        shown = dict(facts)
        if self.hides and "Subject features" in shown:
            ranges = r" \([^()]* to [^()]*\)"
            shown["Subject features"] = re.sub(ranges, "", str(shown["Subject features"]))
        return shown

    @property
    def draws_subjects(self) -> bool:
        """Whether a map may show the subjects: not if features place them and a group is small."""
        modelled = self._fit.model.features_of("subject")
        has_points = not self._fit.model.n_segments
        return not (self.hides and has_points and self._revealing_features & set(modelled))

    def page(self, html: str) -> str:
        """The HTML without any name or small group that a message or a user's text holds."""
        if not self.hides:
            return html
        # Only the labels that occur somewhere on the page are sought in each piece of its text.
        all_text = unescape(" ".join(_TEXT.findall(html)))
        names = sorted((name for name in self._names if name in all_text), key=len, reverse=True)
        name_pattern = re.compile(rf"(?<!\w)(?:{_any_of(names)})(?!\w)")
        small_groups = {
            feature: [label for label in labels if label in all_text]
            for feature, labels in self._small_groups.items()
        }

        def screened(match: re.Match[str]) -> str:
            text = unescape(match[0])
            if text.isspace():
                return match[0]
            if self._mentions(text, small_groups):
                return f"A remark on a group of {_SMALL} is left out."
            nameless = name_pattern.sub("a subject", self._without_subjects(text))
            return match[0] if nameless == text else escape(nameless)

        return _TEXT.sub(screened, html)

    @cached_property
    def _features(self) -> dict[str, pd.Series]:
        """The subjects' features, by name."""
        data = self._fit.data
        features = {}
        for name in data.subject_table.feature_names():
            with suppress(DataError):
                features[name] = data.subject_table.select(name, data.subjects, with_gaps=True)
        return features

    def _group_sizes(self, feature: str) -> pd.Series:
        people = pd.Series(self._fit.data.headcounts)
        labels = self._features[feature].astype(object).map(as_text, na_action="ignore")
        return people.groupby(labels.to_numpy()).sum()

    @cached_property
    def _small_groups(self) -> dict[str, set[str]]:
        """By feature of the subjects: the values that few of them have."""
        sizes = {name: self._group_sizes(name) for name in self._features}
        return {name: set(size.index[size < FEWEST]) for name, size in sizes.items()}

    @cached_property
    def _revealing_features(self) -> set[str]:
        """The features that have a small level, or numbers that differ for only a few people.

        The effects of a feature's levels sum to zero, so the others would give a small one away.
        """
        revealing = set()
        for name, values in self._features.items():
            sizes = self._group_sizes(name)
            fewest = sizes.sum() - sizes.max() if values.dtype == float else sizes.min()
            if fewest < FEWEST:
                revealing.add(name)
        return revealing

    @cached_property
    def _vocabulary(self) -> set[str]:
        """The labels of other things than people: items, features, levels and large groups."""
        data = self._fit.data
        words = [*data.items, *self._products, *self._features, *getattr(data, "levels", ())]
        if data.item_table.table is not None:
            frame = data.item_table.table.frame
            words += [*frame.columns, *frame.to_numpy().ravel()]
        for name, values in self._features.items():
            if values.dtype != float:
                words += set(self._group_sizes(name).index) - self._small_groups[name]
        return set(map(as_text, words))

    @cached_property
    def _subject_labels(self) -> set[str]:
        """Of everyone in the input, whether or not they were fitted."""
        data = self._fit.data
        return {*map(as_text, data.asked.tasks.subjects), *data.subject_table.labels}

    @cached_property
    def _names(self) -> set[str]:
        """The subjects' labels that cannot mean anything else, unlike 7, B or "one"."""
        return {
            label
            for label in self._subject_labels - self._vocabulary
            if len(label) > 1 and _is_word(label) and not re.fullmatch("[a-z]+", label)
        }

    @cached_property
    def _likely_names(self) -> set[str]:
        """The subjects' labels that seldom mean anything else: words, and long serial numbers."""
        most_counted = max(len(self._subject_labels), 999)
        return {
            label
            for label in self._subject_labels - self._vocabulary
            if (len(label) > 1 and _is_word(label))
            or (label.isdecimal() and int(label) > most_counted)
        }

    @cached_property
    def _small_group_names(self) -> set[str]:
        """The small groups' labels that cannot mean anything else."""
        labels = set[str]().union(*self._small_groups.values()) - self._vocabulary
        return {label for label in labels if _is_word(label) and label not in ("yes", "no", "none")}

    @cached_property
    def _subject_parameters(self) -> list[str]:
        """How the names of the subjects' own parameters begin, as in "part_worth["."""
        dims = solution_of(self._fit).problem.dims
        return [f"{name}[" for name, axes in dims.items() if {"subject", "cell"} & set(axes[:1])]

    def _is_by_subject(self, table: pd.DataFrame) -> bool:
        """Whether a table is about a few chosen subjects, or has subjects among its keys."""
        for record in records_of(table):
            if record.is_by_subject or (record.n_chosen is not None and record.n_chosen < FEWEST):
                return True
        return any(self._are_subjects(name, labels) for name, labels in _keys(table))

    def _are_subjects(self, key: object, labels: Iterable[object]) -> bool:
        """Whether the labels of a column or level of this name are people's."""
        if key == "subject" or (fold(key) == "subject" and key not in self._vocabulary):
            return True
        texts = {part for label in labels for part in _parts(label)}
        if not texts.isdisjoint(self._names) or any(
            map(_EMAIL.fullmatch, texts - self._vocabulary)
        ):
            return True  # An address may be a newcomer's, whom the fit does not know.
        if key == "item":
            return False
        # Labels that could mean something else are subjects if they fill most of the key.
        if len(texts & self._likely_names) > len(texts) / 2:
            return True
        return (
            len(texts) >= min(FEWEST, len(self._subject_labels))
            and all(map(_is_word, texts))
            and texts <= self._subject_labels - self._vocabulary
        )

    def _reveals(self, index: pd.Index) -> Array:
        """Which labels are small groups, or name the coefficients of those or of subjects."""
        feature = _any_of(self._revealing_features)
        parameter = _any_of(self._subject_parameters)
        coefficient = re.compile(rf"(?:\[|, )(?:{feature})[=,\]]|^(?:{parameter}|(?:{feature})=)")
        reveals = np.zeros(len(index), dtype=bool)
        for level, name in enumerate(index.names):
            small = self._small_labels_of(name)
            for n, label in enumerate(index.get_level_values(level)):
                if any(part in small or coefficient.search(part) for part in _parts(label)):
                    reveals[n] = True
        return reveals

    def _has_small_cells(self, table: pd.DataFrame) -> Array:
        """Which rows have such a label in a column, as after `reset_index`."""
        reveals = np.zeros(len(table), dtype=bool)
        for name, cells in table.items():
            if cells.dtype != float or fold(name) in map(fold, self._small_groups):
                labels = pd.Index(cells.to_numpy(object), name=name, tupleize_cols=False)
                reveals |= self._reveals(labels)
        return reveals

    def _small_labels_of(self, key: object) -> set[str]:
        """The labels that are small groups where they stand in a column or level of this name."""
        if features := [name for name in self._small_groups if fold(name) == fold(key)]:
            return set[str]().union(*(self._small_groups[name] for name in features))
        return set() if key == "item" else self._small_group_names

    def _profile(self, table: pd.DataFrame) -> pd.DataFrame:
        """The segments' profile without small segments and levels.

        The other levels' shares are rescaled to sum to 1, or the rest would give a small one away.
        """
        table = table[~table.index.get_level_values("segment").isin(self._small_segments)].copy()
        for name in self._revealing_features:
            term = table.index.get_level_values("term")
            is_small = term.isin([name, *(f"{name}={label}" for label in self._small_groups[name])])
            is_rest = term.str.startswith(f"{name}=") & ~is_small
            if term[is_rest].nunique() < 2:
                is_small |= is_rest
            # The mean comes last, as its limits are divided by its total too.
            columns = table.columns.intersection(["mean_lower", "mean_upper", "overall", "mean"])
            for column in columns:
                basis = table["overall" if column == "overall" else "mean"][is_rest]
                total = basis.groupby(level="segment").transform("sum")
                table.loc[is_rest, column] = (table[column][is_rest] / total).clip(upper=1)
            table = table[~is_small]
        return table

    @cached_property
    def _small_segments(self) -> list[int]:
        """What they prefer singles nobody out, but who is in them does."""
        if not self._fit.model.n_segments:
            return []
        sizes = self._fit.data.headcounts @ self._fit.membership.to_numpy()
        return list(self._fit.membership.columns[sizes < FEWEST])

    def _is_about_a_small_group(self, finding: Mapping[object, object]) -> bool:
        about = finding.get("about")
        if finding.get("kind") == "link" and isinstance(about, tuple):
            is_number = about[0] in self._features and self._features[about[0]].dtype == float
            is_revealing = is_number and about[0] in self._revealing_features
            if is_revealing or about[-1] in self._small_segments:
                return True
        return self._mentions(str(finding["text"]), self._small_groups)

    def _mentions(self, text: str, small: Mapping[str, Iterable[str]]) -> bool:
        """Whether a text has a small group's label in quotes, or as feature=label."""
        for feature, labels in small.items():
            for label in labels:
                if label not in text:
                    continue
                is_quoted = named(label) in text or repr(label) in text
                if is_quoted and (feature in text or label in self._small_group_names):
                    return True
                if re.search(rf"(?<!\w){re.escape(f'{feature}={label}')}(?![\w.]\w|\w)", text):
                    return True
        return False

    def _without_subjects(self, text: str) -> str:
        """A message without the subjects that it lists, or whose parameters it names.

        A saved fit has its warnings as text, so they cannot be cleaned where they arise.
        """
        for opening in (name for name in self._subject_parameters if name in text):
            for label in sorted(self._subject_labels, key=len, reverse=True):
                for ending in ",:]":
                    text = text.replace(f"{opening}{label}{ending}", f"{opening}a subject{ending}")
        return _LISTED_SUBJECTS.sub("a subject", text)


def _any_of(texts: Iterable[str]) -> str:
    """A regular expression for any of these texts. If there are none, it matches nothing."""
    return "|".join(map(re.escape, texts)) or "(?!)"


def _is_word(label: str) -> bool:
    return any(map(str.isalpha, label))


def _parts(label: object) -> list[str]:
    """A label as text. Rows of several levels become tuples when they are put under other rows."""
    return list(map(as_text, label)) if isinstance(label, tuple) else [as_text(label)]


def _keys(table: pd.DataFrame) -> Iterable[tuple[object, Iterable[object]]]:
    """The name and labels of each level of a table's axes, and of each column or row of labels."""
    for index in (table.index, table.columns):
        for n, name in enumerate(index.names):
            yield name, index.unique(n)
    for name, cells in table.items():
        if cells.dtype != float or fold(name) == "subject":
            yield name, cells
    # Transposing turns a column of labels into a row. Words give all columns the type object.
    has_mixed_columns = set(table.dtypes) == {np.dtype(object)}
    for name, row in zip(table.index, table.to_numpy(), strict=True):
        if has_mixed_columns or fold(name) == "subject":
            yield name, row


def _without_small_groups(table: pd.DataFrame) -> pd.DataFrame:
    """By the sizes that an answer recorded, as its groups need not be features of the subjects."""
    if all(size >= FEWEST for record in records_of(table) for _, size in record.group_sizes):
        return table
    record = record_of(table)
    whole = record.table
    if whole is None or not (record.holds(table) or _is_rounded(table, record)):
        return table[:0]  # Once it is edited, a group's figures can no longer be picked out.
    large = [tuple(labels.values()) for labels, size in record.group_sizes if size >= FEWEST]
    keys = whole.index.to_frame()[list(record.group_sizes[0][0])].astype(object).map(as_text)
    group, groups = pd.MultiIndex.from_frame(keys).factorize()
    is_large = groups.isin(large)
    # The others' differences from a small group would give it away.
    if "difference" in whole:
        is_base = np.bincount(group, whole["difference"] != 0) == 0
        if not (is_base & is_large).any():
            table = table.drop(columns=table.filter(regex="^difference").columns)
    return table[is_large[group][whole.index.get_indexer(table.index)]]


def _is_rounded(table: pd.DataFrame, record: Record) -> bool:
    """Whether a table is part of the answer, but rounded or in percent."""
    part = record.part_like(table)
    if part is None or any(dtype.kind != "f" for dtype in (*part.dtypes, *table.dtypes)):
        return False
    return any(
        np.allclose(np.round(factor * part.to_numpy(), digits), table, equal_nan=True)
        for factor in (1, 100)
        for digits in range(10)
    )


def require_large_groups(data: Judgments, by: Groups) -> None:
    """Refuse to filter the panel by a small group. Latent segments single nobody out."""
    if isinstance(by, str | list | tuple) and not data.subject_table.knows("segment"):
        by = [name for name in ([by] if isinstance(by, str) else by) if name != "segment"]
    group, groups = grouping(group_columns(data, data.subjects, by))
    if groups is None:
        return
    if len(small := groups[np.bincount(group, data.headcounts) < FEWEST]):
        raise DataError(
            f"There are fewer than {counted(FEWEST, 'subject')} in {listing(small)}, so the page "
            "could reveal someone's answers. Filter by something else, or merge groups by giving "
            f"them the same label in a codebook ({option('labels')})."
        )
