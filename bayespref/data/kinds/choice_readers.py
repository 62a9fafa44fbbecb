"""The constructors of `Choices` for other layouts, each of which makes its table long."""

from collections.abc import Mapping, Sequence
from typing import Any, Self, Unpack

import pandas as pd

from bayespref.core.spelling import option
from bayespref.data.doubts import check_listing
from bayespref.data.intake import NONE_ITEM, Intake, listed
from bayespref.data.kinds.grouped import Grouped
from bayespref.data.layouts import sawtooth
from bayespref.data.layouts.answer_sheets import Asking, long_answers
from bayespref.data.layouts.availability import Available
from bayespref.data.layouts.marks import check_first_position
from bayespref.data.layouts.no_choice import IMPLICIT, NoChoice, check_option
from bayespref.data.layouts.plans import Plan
from bayespref.data.layouts.qualtrics_conjoint import long_conjoint, profile_cells
from bayespref.data.layouts.qualtrics_maxdiff import long_maxdiff
from bayespref.data.layouts.wide import names_its_subjects, numbers_its_subjects
from bayespref.data.layouts.wide_choices import ALTERNATIVE, Codes, long_choices
from bayespref.data.options import FileOptions, OutcomeOptions, reader
from bayespref.errors import DataError, counted, listing
from bayespref.io.labels import as_text, fold
from bayespref.io.packing import FilePath
from bayespref.io.table import Source, Table

_PLACES = ("(task)", "(alternative)")


class ChoiceReaders(Grouped):
    @classmethod
    @reader
    def from_wide(
        cls,
        table: Source,
        *,
        features: Sequence[str],
        chosen: str | None = "chosen",
        alternatives: Sequence[object] | None = None,
        none: NoChoice = None,
        worst: str | None = None,
        available: Available = None,
        first_position: int | None = None,
        tie: object = None,
        would_buy: str | None = None,
        buy_code: object = None,
        **options: Unpack[OutcomeOptions],
    ) -> Self:
        """Read a choice from each row, with a column for each feature of each alternative.

        Args:
            table: A DataFrame, or the path of a file.
            features: The features, such as "price" for the columns price.dannon and price.hiland,
                price_1 or PriceBus. The rest of those names is the feature "alternative". One whose
                features are all empty in a row was not shown. A feature of the whole task has one
                column, of its own name.
            chosen: The column that names the chosen alternative, or the stem of a column of 1 or 0
                for each. None reads a design without answers, to predict or simulate.
            alternatives: Those rests of names, if other columns begin alike. By default all.
                `chosen` and `worst` may also be positions in this list.
            none: What `chosen` holds when nothing is, as in {"alternative": 4}; or "implicit" if
                that is 0 or "none".
            worst: The same as `chosen`, for the worst alternative.
            available: The name shared by columns that are 0 where an alternative was not on offer,
                such as "AV" for CAR_AV. One with no such column always was. False says that all
                always were.
            first_position: 0 or 1: the number from which positions count.
            tie: What `chosen` holds for no preference, if not words such as "No preference".
            would_buy, buy_code: As for `Choices`.
            subject: The column that names who judged, if there is one.
            count: The column of non-negative weights, if any. A task has just one.
            weight: The column of subjects' survey weights. They add no information.
            ties: "exact" sums over the orders within a tie. Takane and Carroll's "weak" (never
                compared) and "strong" (found alike) bias the size of the scores.
            items: A table of the items' features, keyed by an item column or by the index.
            subjects: The same for the subjects; or a list of the table's own columns.
            missing: Codes that mean an empty answer, such as [-99]. Features are not affected. []
                says that no cell is such a code, whatever it looks like.
            ignore: Columns to leave unread, whatever they look like.
            exact_labels: True keeps labels apart that differ only by letter case or a dot.
            categorical: Features whose numbers are codes for levels, and not amounts.
            conditional: Features of the items in which an empty cell means "does not apply".
            labels: A codebook: a table of `feature`, `level`, `label` and, for prices, `amount`.
                Its features get these levels in place of their codes. The feature "item" labels the
                items.

        Returns:
            The judgments.
        """
        names = _features(listed("features", features), [ALTERNATIVE])
        wide = Intake(table, [chosen], options)
        if wide.role("subject") and wide.find("task"):
            wide.drop_copies()
        check_option(none)
        check_first_position(first_position)
        nothing = _none_codes(none) or []
        if none == IMPLICIT:
            nothing = [NONE_ITEM] if first_position == 0 else [0, NONE_ITEM]
        elif 0 in nothing or "0" in nothing:
            first_position = 1
        order = [str(one).strip() for one in listed("alternatives", alternatives)]
        answers = {
            "(chosen)": chosen,
            "(worst)": chosen and worst,
            "(would buy)": chosen and would_buy,
        }
        codes = Codes(order, nothing, listed("tie", tie), first_position)
        long = long_choices(wide, names, answers, available, codes)
        own = {"item": [ALTERNATIVE, *names], "none": none and IMPLICIT, "buy_code": buy_code}
        own |= _answers_in(long) | {"would_buy": would_buy and "(would buy)"}
        own["available"] = False if available is False else None
        return cls._from_long(long, wide.passed_on() | own, ALTERNATIVE)

    @classmethod
    @reader
    def from_design(
        cls,
        design: Source,
        answers: Source,
        *,
        chosen: Sequence[str | None],
        item: str | Sequence[str] = "item",
        worst: Sequence[str | None] | None = None,
        would_buy: Sequence[str | None] | None = None,
        buy_code: object = None,
        version: str | Sequence[str] | None = "version",
        task: str | None = "task",
        alternative: str | None = "alternative",
        task_order: Sequence[str] | None = None,
        none: NoChoice = None,
        available: Available = None,
        first_position: int | None = None,
        **options: Unpack[OutcomeOptions],
    ) -> Self:
        """Read a design and its answers, for a conjoint or a MaxDiff.

        Without a subject column, the answers' index names the subjects.

        Args:
            design: A table with a row per version, task and alternative. A MaxDiff's may instead
                have a row per task and a column per position, such as item1 and item2.
            answers: A table with a row per subject.
            chosen: For each task in order, the answers' column with the position chosen. "" leaves
                a task out.
            item: The design's features, or its column of items, or its columns of positions.
            worst: The same as `chosen`, for the worst.
            would_buy: The same, for whether the choice would be bought. See `Choices`.
            buy_code: As for `Choices`.
            version: The column of both tables that names the version, if there are several; or the
                design's and then the answers'.
            task: The design's column of tasks.
            alternative: The design's column of positions. Without one, rows are in order.
            task_order: If subjects saw the tasks in other orders: for each of `chosen`, the
                answers' column that names its task.
            none: What `chosen` holds when nothing is, as in {"alternative": 9}; or "implicit" if
                that is 0, "none" or the position after the last. If the design has rows for it, say
                which, as in {"brand": "none"}.
            available: The design's column that is 0 for an alternative that was not on offer. It
                keeps its position. False says that all were.
            first_position: 0 or 1: the number from which the answers count the positions.
            subject: The column that names who judged, if there is one.
            count: The column of non-negative weights, if any. A task has just one.
            weight: The column of subjects' survey weights. They add no information.
            ties: "exact" sums over the orders within a tie. Takane and Carroll's "weak" (never
                compared) and "strong" (found alike) bias the size of the scores.
            items: A table of the items' features, keyed by an item column or by the index.
            subjects: The same for the subjects; or a list of the table's own columns.
            missing: Codes that mean an empty answer, such as [-99]. Features are not affected. []
                says that no cell is such a code, whatever it looks like.
            ignore: Columns to leave unread, whatever they look like.
            exact_labels: True keeps labels apart that differ only by letter case or a dot.
            categorical: Features whose numbers are codes for levels, and not amounts.
            conditional: Features of the items in which an empty cell means "does not apply".
            labels: A codebook: a table of `feature`, `level`, `label` and, for prices, `amount`.
                Its features get these levels in place of their codes. The feature "item" labels the
                items.

        Returns:
            The judgments.

        Examples:
            >>> design = pd.DataFrame({"item1": ["tea", "milk"], "item2": ["coffee", "tea"]})
            >>> answers = pd.DataFrame({"q1": [1, 2, 2], "q2": [2, 2, 1]})
            >>> bp.Choices.from_design(design, answers, chosen=["q1", "q2"])
            Choices(6 choices of 3 items by 3 subjects)
        """
        check_option(none)
        given = {"(chosen)": chosen, "(worst)": worst, "(would buy)": would_buy}
        names = _by_task(given | {"(task order)": task_order})
        order = names.pop("(task order)", [])
        versions = listed("version", version) or [None]
        if len(versions) > 2:
            raise ValueError("version takes one column, or the design's and then the answers'.")
        in_design, in_answers = (str(one) if one else None for one in (versions[0], versions[-1]))
        check_first_position(first_position)
        planned = Table(design, [item, in_design, task, alternative])
        ignored = listed("ignore", options["ignore"])
        options["ignore"] = [str(name) for name in ignored if not planned.find(name)]
        planned.drop([name for name in ignored if planned.find(name)])
        plan = Plan.read(planned, item, in_design, task, alternative, available or None)
        expected = [*(name for own in names.values() for name in own), *order, in_answers]
        sheet = Intake(answers, expected, options, rows_are_subjects=True)
        sheet.drop_copies()
        sheet.source = sheet.source.replace("The table", "The table of answers")
        columns = {
            role: [
                sheet.answers(name) if name and used else None
                for name, used in zip(own, names["(chosen)"], strict=True)
            ]
            for role, own in names.items()
        }
        asking = Asking.of(sheet, plan, in_answers, names["(chosen)"], order, first_position)
        for own_names in () if order else names.values():
            check_listing(own_names)
        features = _features(plan.shown.names)
        has_rows = isinstance(none, Mapping) and all(map(plan.shown.find, none))
        if not has_rows:
            plan.refuse_gaps(sheet.conditional, available or None)
        long = long_answers(asking, columns, None if has_rows else _none_codes(none))
        is_one_item = isinstance(item, str) or features != [
            plan.shown.column(one).name for one in item if plan.shown.find(one)
        ]
        own = {"item": features[0] if is_one_item else features, "buy_code": buy_code}
        own |= _answers_in(long) | {"none": none if has_rows else none and IMPLICIT}
        own["available"] = available
        return cls._by_subject(sheet, long, own, *_PLACES)

    @classmethod
    @reader
    def from_sawtooth(
        cls,
        path: FilePath,
        *,
        features: Sequence[str] | None = None,
        buy_code: object = None,
        **options: Unpack[FileOptions],
    ) -> Self:
        """Read Sawtooth's .cho file of a choice-based conjoint, with any none option.

        Every feature has levels, which are codes unless `labels` names them. Level 0 means that the
        feature does not apply. By default the subjects' features are the file's extra variables,
        extra1 and so on.

        Args:
            path: The file.
            features: The attributes' names, in order. By default those in `labels`, if it has as
                many; or else attribute1, attribute2 and so on.
            buy_code: With a dual response: the code that means "would buy".
            weight: The column of subjects' survey weights. They add no information.
            ties: "exact" sums over the orders within a tie. Takane and Carroll's "weak" (never
                compared) and "strong" (found alike) bias the size of the scores.
            items: A table of the items' features, keyed by an item column or by the index.
            subjects: The same for the subjects; or a list of the table's own columns.
            missing: Codes that mean an empty answer, such as [-99]. Features are not affected. []
                says that no cell is such a code, whatever it looks like.
            ignore: Columns to leave unread, whatever they look like.
            exact_labels: True keeps labels apart that differ only by letter case or a dot.
            categorical: Features whose numbers are codes for levels, and not amounts.
            conditional: Features of the items in which an empty cell means "does not apply".
            labels: A codebook: a table of `feature`, `level`, `label` and, for prices, `amount`.
                Its features get these levels in place of their codes. The feature "item" labels the
                items.

        Returns:
            The judgments.
        """
        long, people, none = sawtooth.read_cho(path)
        numbered = [name for name in long if isinstance(name, int)]
        given: dict[str, Any] = {"subject": "subject", **options}
        if given["subjects"] is None and len(people.columns):
            given["subjects"] = people
        source = Intake(long, (), given)
        in_codebook = [one.feature for one in source.codebook.values()]
        named = list(map(str, listed("features", features)))
        names = _features(sawtooth.feature_names(named, len(numbered), in_codebook))
        long = long.rename(columns=dict(zip(numbered, names, strict=True)))
        if not named and names == in_codebook:
            sawtooth.check_names(long, {one.feature: one.codes for one in source.codebook.values()})
        if none != sawtooth.DUAL_NONE:
            long = long.drop(columns="(would buy)")
        elif buy_code is None:
            shares = long["(would buy)"].value_counts(normalize=True).sort_index().items()
            found = ", ".join(f"{code:g} ({share:.0%})" for code, share in shares)
            raise DataError(
                f"{source.source} has a dual response, whose answers are {found}. Say which means "
                f"'would buy' in {option('buy_code')}."
            )
        else:
            long["(would buy)"] = long["(would buy)"].where(
                (long["(would buy)"] > 0) | (long["(would buy)"].nunique() < 3)
            )
        own = {
            "item": names,
            "categorical": [*names, *listed("categorical", options["categorical"])],
            "conditional": [name for name in names if long[name].isna().any()],
            "none": IMPLICIT if none == sawtooth.PLAIN_NONE else None,
            "buy_code": buy_code,
        }
        passed = source.passed_on() | own | _answers_in(long)
        return cls._from_long(long, passed, "subject", "task", "(alternative)")

    @classmethod
    @reader
    def from_qualtrics(
        cls,
        table: Source,
        *,
        best_code: object = None,
        questions: Sequence[str] | None = None,
        none: NoChoice = None,
        tie: object = None,
        alternatives: Sequence[object] | None = None,
        **options: Unpack[OutcomeOptions],
    ) -> Self:
        """Read Qualtrics' export of a MaxDiff or a conjoint, which has a row per subject.

        It reads those of Qualtrics' own tools for both. Otherwise a MaxDiff has a column per
        question and item, and needs its display order; and a conjoint has columns such as F-1-3
        for the third feature of task 1, and F-1-2-3 for its level in the second profile. Previews,
        spam and copies are left out.

        Args:
            table: A DataFrame, or the path of a file.
            best_code: For a MaxDiff: the mark of the best item, such as 1 or 2. It must be given
                unless the marks are words with "best" or "most".
            questions: The questions that are tasks, such as "Q1", in order. By default those with a
                display order, a best and a worst; or those whose wordings show profiles.
            none: For a conjoint: the answer that chooses nothing, as in {"alternative": 3}; or
                "implicit" if that is 0, "none", "neither" or the position after the last.
            tie: For a conjoint: the answer for no preference, if not words such as "No preference".
            alternatives: For a conjoint: the answer that picks each profile, in order, if not such
                as 1, "A" or "Option 1".
            subject: The column that names who judged, if there is one.
            count: The column of non-negative weights, if any. A task has just one.
            weight: The column of subjects' survey weights. They add no information.
            ties: "exact" sums over the orders within a tie. Takane and Carroll's "weak" (never
                compared) and "strong" (found alike) bias the size of the scores.
            items: A table of the items' features, keyed by an item column or by the index.
            subjects: The same for the subjects; or a list of the table's own columns.
            missing: Codes that mean an empty answer, such as [-99]. Features are not affected. []
                says that no cell is such a code, whatever it looks like.
            ignore: Columns to leave unread, whatever they look like.
            exact_labels: True keeps labels apart that differ only by letter case or a dot.
            categorical: Features whose numbers are codes for levels, and not amounts.
            conditional: Features of the items in which an empty cell means "does not apply".
            labels: A codebook: a table of `feature`, `level`, `label` and, for prices, `amount`.
                Its features get these levels in place of their codes. The feature "item" labels the
                items.

        Returns:
            The judgments.
        """
        wide = Intake(table, (), options, rows_are_subjects=True)
        wide.drop_copies()
        named = None if questions is None else list(map(str, listed("questions", questions)))
        is_grid = named is not None and not any(map(wide.find, named))
        if best_code is None and not is_grid and profile_cells(wide):
            check_option(none)
            order = list(map(as_text, listed("alternatives", alternatives)))
            codes = Codes(order, _none_codes(none) or [], listed("tie", tie))
            long, features = long_conjoint(wide, named, codes, none == IMPLICIT)
            own = {"item": features, "none": none and IMPLICIT} | _answers_in(long)
            return cls._by_subject(wide, long, own, *_PLACES)
        if any(one is not None for one in (none, tie, alternatives)):
            raise ValueError(
                "alternatives, none and tie apply to a conjoint, and this is read as a MaxDiff."
            )
        return cls._by_subject(wide, long_maxdiff(wide, best_code, named), {}, "item")

    @classmethod
    def _by_subject(
        cls, wide: Intake, long: pd.DataFrame, own: Mapping[str, Any], *names: str
    ) -> Self:
        data = cls._from_long(long, wide.passed_on() | dict(own), *names)
        data.names_subjects = names_its_subjects(wide)
        data.numbers_subjects = numbers_its_subjects(wide)
        return data


def _features(given: Sequence[object], reserved: Sequence[str] = ()) -> list[str]:
    names = list(map(str, given))
    taken = [*reserved, "subject", "task", "count"]
    if not names or set(taken) & set(map(fold, names)):
        raise ValueError(
            f"features must list one or more, none of them called {', '.join(taken[:-1])} or count."
        )
    return names


def _none_codes(none: NoChoice) -> list[object] | None:
    """The answers that choose nothing: None if there are none, and empty for the usual ones."""
    return None if not none else [] if isinstance(none, str) else list(none.values())


def _answers_in(long: pd.DataFrame) -> dict[str, Any]:
    roles = {"chosen": "(chosen)", "worst": "(worst)", "would_buy": "(would buy)"}
    return {role: name if name in long else None for role, name in roles.items()}


def _by_task(given: Mapping[str, Sequence[str | None] | None]) -> dict[str, list[str]]:
    """Lists of columns, which must be as long as that of `chosen`."""
    lists = {
        role: [str(name or "") for name in listed(role, names)]
        for role, names in given.items()
        if names is not None or role == "(chosen)"
    }
    chosen = lists["(chosen)"]
    if not any(chosen):
        raise ValueError("chosen must list the answers' column for each task.")
    for role, names in lists.items():
        name = role.strip("()").replace(" ", "_")
        if len(names) != len(chosen) or any(
            a and not b for a, b in zip(chosen, names, strict=True)
        ):
            raise ValueError(f"{name} needs a column for each of {counted(len(chosen), 'task')}.")
    every = [name for names in lists.values() for name in names if name]
    if twice := [name for name in dict.fromkeys(every) if every.count(name) > 1]:
        raise ValueError(f"The column {listing(twice)} is listed twice.")
    return lists
