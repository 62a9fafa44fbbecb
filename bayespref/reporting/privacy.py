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
from bayespref.core.spelling import option
from bayespref.data import Judgments
from bayespref.errors import DataError, counted, listing
from bayespref.io.labels import as_text
from bayespref.results import Fit, solution_of

FEWEST = 10
"""The people in a group whose figures are shown."""
_SMALL = f"fewer than {FEWEST}"
_QUOTED = r"""(?:'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*")"""
_LISTED = re.compile(rf"\b[Ss]ubjects? {_QUOTED}(?:, {_QUOTED})*(?: and [\d,]+ more)?")


class Screen:
    """Tables, findings and facts are screened as such, and then the finished page as text.

    Attributes:
        hides: False for a panel of judges, for whom everything passes.
    """

    def __init__(self, fit: Fit, hides: bool, products: Iterable[object] = ()) -> None:
        self.hides = hides
        self._fit = fit
        self._products = list(products)

    def table(self, table: pd.DataFrame) -> tuple[pd.DataFrame, str]:
        """What may be shown of it, and a sentence on the rest."""
        if not self.hides:
            return table, ""
        if self._is_by_subject(table):
            return table[:0], "This table is left out, as it is about single people."
        shown = _without_small_groups(table)
        if table.attrs.get("answer") == "profile":
            shown = self._profile(shown)
        else:
            rows = self._reveals(shown.index) | self._has_small_cells(shown)
            shown = shown.loc[~rows, ~self._reveals(shown.columns)]
        if shown.shape == table.shape:
            return table, ""
        if shown.empty:
            return table[:0], f"This table is left out, as it may show a group of {_SMALL}."
        shown.attrs = table.attrs | {"n_rows": len(shown)}
        return shown, f"What could reveal a group of {_SMALL} is left out."

    def findings(self, table: pd.DataFrame) -> pd.DataFrame:
        if not self.hides:
            return table
        return table.loc[[not self._is_of_a_few(row) for row in table.to_dict("records")]]

    def checks(self, table: pd.DataFrame) -> pd.DataFrame:
        return table[table["group"] != "subject_fit"] if self.hides else table

    def facts(self, facts: Mapping[str, object]) -> dict[str, object]:
        """The ends of a feature's range are single people's."""
        shown = dict(facts)
        if self.hides and "Subject features" in shown:
            ranges = r" \([^()]* to [^()]*\)"
            shown["Subject features"] = re.sub(ranges, "", str(shown["Subject features"]))
        return shown

    @property
    def draws_subjects(self) -> bool:
        """Where features place them, a point that stands apart would be a small group's."""
        modelled = self._fit.model.features_of("subject")
        has_points = not self._fit.model.n_segments
        return not (self.hides and has_points and self._revealing & set(modelled))

    def page(self, html: str) -> str:
        """The last gate, for any name or small group that a message or a user's text holds."""
        if not self.hides:
            return html
        every = unescape(" ".join(re.findall(r">([^<]+)<", html)))
        names = sorted((name for name in self._names if name in every), key=len, reverse=True)
        pattern = re.compile(rf"(?<!\w)(?:{'|'.join(map(re.escape, names)) or '(?!)'})(?!\w)")
        small = {
            feature: [label for label in labels if label in every]
            for feature, labels in self._small.items()
        }

        def screened(found: re.Match[str]) -> str:
            text = unescape(found[0])
            if self._mentions(text, small):
                return f"A remark on a group of {_SMALL} is left out."
            nameless = pattern.sub("a subject", self._without_entries(text))
            return found[0] if nameless == text else escape(nameless)

        return re.sub(r"(?<=>)[^<]+(?=<)", screened, html)

    @cached_property
    def _features(self) -> dict[str, pd.Series]:
        data = self._fit.data
        found = {}
        for name in data.subject_table.feature_names():
            with suppress(DataError):
                found[name] = data.subject_table.select(name, data.subjects, with_gaps=True)
        return found

    def _sizes(self, feature: str) -> pd.Series:
        people = pd.Series(self._fit.data.headcounts)
        labels = self._features[feature].astype(object).map(as_text, na_action="ignore")
        return people.groupby(labels.to_numpy()).sum()

    @cached_property
    def _small(self) -> dict[str, set[str]]:
        """By feature of the subjects: the values that few of them have."""
        sizes = {name: self._sizes(name) for name in self._features}
        return {name: set(size.index[size < FEWEST]) for name, size in sizes.items()}

    @cached_property
    def _revealing(self) -> set[str]:
        """The features whose effects are a few people's. Those of levels sum to zero, so all go."""
        found = set()
        for name, values in self._features.items():
            sizes = self._sizes(name)
            fewest = sizes.sum() - sizes.max() if values.dtype == float else sizes.min()
            if fewest < FEWEST:
                found.add(name)
        return found

    @cached_property
    def _vocabulary(self) -> set[str]:
        """The words that the study has for other things than people."""
        data = self._fit.data
        words = [*data.items, *self._products, *self._features, *getattr(data, "levels", ())]
        if data.item_table.table is not None:
            frame = data.item_table.table.frame
            words += [*frame.columns, *frame.to_numpy().ravel()]
        for name, values in self._features.items():
            words += (
                [] if values.dtype == float else set(self._sizes(name).index) - self._small[name]
            )
        return set(map(as_text, words))

    @cached_property
    def _labels(self) -> set[str]:
        """Of everyone in the input, whether or not they were fitted."""
        data = self._fit.data
        return {*map(as_text, data.asked.tasks.subjects), *data.subject_table.labels}

    @cached_property
    def _names(self) -> set[str]:
        """The labels that can be nothing else wherever they stand, unlike 7, B or "one"."""
        return {
            label
            for label in self._labels - self._vocabulary
            if len(label) > 1 and _is_word(label) and not re.fullmatch("[a-z]+", label)
        }

    @cached_property
    def _small_words(self) -> set[str]:
        """The same for small groups."""
        labels = set[str]().union(*self._small.values()) - self._vocabulary
        return {label for label in labels if _is_word(label) and label not in ("yes", "no", "none")}

    @cached_property
    def _own_entries(self) -> list[str]:
        """How the entries of the subjects' own parameters begin."""
        dims = solution_of(self._fit).problem.dims
        return [f"{name}[" for name, own in dims.items() if {"subject", "cell"} & set(own[:1])]

    def _is_by_subject(self, table: pd.DataFrame) -> bool:
        if table.attrs.get("n_chosen", FEWEST) < FEWEST or table.attrs.get("is_by_subject"):
            return True
        for name, values in _keys(table):
            texts = set(map(as_text, values))
            if name == "subject" or not texts.isdisjoint(self._names):
                return True
            is_roll = name != "item" and texts <= self._labels - self._vocabulary
            if (
                is_roll
                and all(map(_is_word, texts))
                and len(texts) >= min(FEWEST, len(self._labels))
            ):
                return True
        return False

    def _reveals(self, index: pd.Index) -> Array:
        """The labels that are small groups, or that name coefficients of those or of subjects."""
        names = "|".join(map(re.escape, self._revealing)) or "(?!)"
        own = "|".join(map(re.escape, self._own_entries)) or "(?!)"
        entry = re.compile(rf"(?:\[|, )(?:{names})[=,\]]|^(?:{own}|(?:{names})=)")
        found = np.zeros(len(index), dtype=bool)
        for n, name in enumerate(index.names):
            labels = [as_text(label) for label in index.get_level_values(n)]
            found |= self._are_small(name, labels)
            found |= np.array([bool(entry.search(label)) for label in labels], dtype=bool)
        return found

    def _has_small_cells(self, table: pd.DataFrame) -> Array:
        found = np.zeros(len(table), dtype=bool)
        for name, cells in table.items():
            if cells.dtype != float or name in self._small:
                found |= self._reveals(
                    pd.Index(cells.to_numpy(object), name=name, tupleize_cols=False)
                )
        return found

    def _are_small(self, name: object, labels: list[str]) -> Array:
        small = self._small.get(str(name), set() if name == "item" else self._small_words)
        return np.array([label in small for label in labels], dtype=bool)

    def _profile(self, table: pd.DataFrame) -> pd.DataFrame:
        """Shares among the other levels, since what is left of 100% would give a small one away."""
        if list(table.index.names) != ["term", "segment"]:
            return table[:0]
        table = table[~table.index.get_level_values("segment").isin(self._small_segments)].copy()
        for name in self._revealing:
            term = table.index.get_level_values("term")
            is_small = term.isin([name, *(f"{name}={label}" for label in self._small[name])])
            is_rest = term.str.startswith(f"{name}=") & ~is_small
            if term[is_rest].nunique() < 2:
                is_small |= is_rest
            for column in table.columns.intersection(
                ["mean_lower", "mean_upper", "overall", "mean"]
            ):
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

    def _is_of_a_few(self, finding: Mapping[object, object]) -> bool:
        about = finding.get("about")
        if finding.get("kind") == "link" and isinstance(about, tuple):
            is_number = about[0] in self._features and self._features[about[0]].dtype == float
            if (is_number and about[0] in self._revealing) or about[-1] in self._small_segments:
                return True
        return self._mentions(str(finding["text"]), self._small)

    def _mentions(self, text: str, small: Mapping[str, Iterable[str]]) -> bool:
        for feature, labels in small.items():
            for label in labels:
                if label not in text:
                    continue
                is_quoted = named(label) in text or repr(label) in text
                if is_quoted and (feature in text or label in self._small_words):
                    return True
                if re.search(rf"(?<!\w){re.escape(f'{feature}={label}')}(?![\w.]\w|\w)", text):
                    return True
        return False

    def _without_entries(self, text: str) -> str:
        """A saved fit has its warnings as text, so they cannot be cleaned where they arise."""
        for opening in (one for one in self._own_entries if one in text):
            for label in sorted(self._labels, key=len, reverse=True):
                for ending in ",:]":
                    text = text.replace(f"{opening}{label}{ending}", f"{opening}a subject{ending}")
        return _LISTED.sub("a subject", text)


def _is_word(label: str) -> bool:
    return any(map(str.isalpha, label))


def _keys(table: pd.DataFrame) -> Iterable[tuple[object, Iterable[object]]]:
    """Each level of its rows and of its columns, and each column that is no figures."""
    for index in (table.index, table.columns):
        for n, name in enumerate(index.names):
            yield name, index.unique(n)
    for name, cells in table.items():
        if cells.dtype != float or name == "subject":
            yield name, cells


def _without_small_groups(table: pd.DataFrame) -> pd.DataFrame:
    """An answer knows the sizes of its groups, which need not be features of the subjects."""
    sizes = table.attrs.get("group_sizes", ())
    if all(size >= FEWEST for _, size in sizes):
        return table
    names = list(sizes[0][0])
    if not set(names) <= set(table.index.names):
        return table[:0]  # Once it is reshaped, a group's figures can no longer be picked out.
    keys = table.index.to_frame()[names].astype(object).map(as_text)
    group, labels = pd.MultiIndex.from_frame(keys).factorize()
    is_large = labels.isin([tuple(key.values()) for key, size in sizes if size >= FEWEST])
    # The others' differences from a small group would give it away.
    if "difference" in table and len(table):
        is_base = np.bincount(group, table["difference"] != 0) == 0
        if not (is_base & is_large).any():
            table = table.drop(columns=table.filter(regex="^difference").columns)
    return table[is_large[group]]


def require_large_groups(data: Judgments, by: Groups) -> None:
    """Of the subjects' own features. Latent segments single nobody out."""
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
