"""A score model joined to a response process, for one set of data and one method."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from bayespref.core.arrays import Array, Values, batches, n_draws, sum_by, take_draws
from bayespref.core.cells import Cells
from bayespref.core.parameters import Dims, Method, Shapes, pack, size_of, unpack
from bayespref.core.priors import PriorTerm, with_named
from bayespref.data import Judgments
from bayespref.data.features.roster import Roster
from bayespref.data.features.tables import Features
from bayespref.data.opt_outs import refuse_opt_out_of_zeros
from bayespref.data.tasks import Tasks
from bayespref.errors import DataError
from bayespref.models.base import Model, parsed_priors
from bayespref.models.edit import LOG_LIK, Edit
from bayespref.models.existence import check_features_vary, check_items_meet
from bayespref.models.populations import LearnedSpread, Population, Site, Tuning
from bayespref.models.segments.marginal import Segments
from bayespref.models.structure import Setting

LOG_PRIOR = "log_prior"
"""The value, draws by `Problem.priors`, that a posterior keeps."""
ITEM_SHIFT = "item_shift"
"""The value, draws by items, that a group of subjects adds to their scores in any model."""
NOT_PARAMETERS = (LOG_PRIOR, LOG_LIK)


class Problem:
    """Everything about a fit but its numbers. It never changes.

    A *point* is a row of Stan's parameter vector, in the coordinates of some `Tuning`.
    """

    def __init__(
        self,
        model: Model,
        data: Judgments,
        method: Method,
        edit: Edit | None = None,
        item_spread: LearnedSpread | None = None,
    ) -> None:
        if isinstance(model, type) and issubclass(model, Model):
            raise TypeError(f"model needs its brackets, as in {model.__name__}().")
        if not isinstance(model, Model):
            raise TypeError(f"model must be a model such as Scale(), not {type(model).__name__}.")
        if not isinstance(data, Judgments):
            raise TypeError(
                f"data must be judgments such as Pairs(...), not {type(data).__name__}."
            )
        if not len(data.tasks):
            raise DataError("These data are a design without answers, so there is nothing to fit.")
        if len(data.items) < 2:
            raise DataError("A fit needs at least two items, and the data have only one.")
        model = model.meeting(data)
        self.model = model
        self.data = data
        self.method = method
        self.edit = edit
        self.item_spread = item_spread
        self.named = parsed_priors(model.prior)
        self.response = model.response(data, method)
        self.by_subject = model.differs_by_subject or self.response.parameters.by_subject
        self.tasks, self.merged_into = data.tasks.merged(self.by_subject)
        shown = model.slot_cells(self.tasks)
        is_shared = model.n_segments and not self.response.parameters.by_subject
        self.cells, self.slot_cell = shown.pooled() if is_shared else shown.distinct()
        self.structure = model.structure(
            Setting(
                data,
                self.cells,
                method,
                self.response,
                model.slot_cells,
                self.named,
                model.typical_spread,
                item_spread,
            )
        )
        if model.prior.spread and not self.structure.uses_spread:
            raise DataError(
                f"The prior's spread does not apply: {model!r} has no population of scores."
            )
        self.shapes = self.structure.shapes | self.response.parameters.shapes
        self.size = size_of(self.shapes)
        self.n_params = self.structure.n_params + self.response.parameters.n_params
        self.n_params += edit.n_params if edit else 0
        self.survey_weights = self._survey_weights()
        """Where survey weights enter the likelihood, their factor for each task of the data."""
        subject_weights = None
        if self.survey_weights is not None:
            subject_weights = np.zeros(len(data.subjects))
            subject_weights[data.tasks.subject] = self.survey_weights
            count = sum_by(
                self.merged_into, data.tasks.count * self.survey_weights, len(self.tasks)
            )
            self.tasks = replace(self.tasks, count=count)
        self.mixture = self.structure.mixture(subject_weights)
        if self.named:
            _ = self.priors  # Which checks the names.

    @property
    def priors(self) -> list[PriorTerm]:
        return with_named(
            [*self.structure.priors, *self.response.parameters.priors],
            {} if self.method == "ml" else self.named,
        )

    @property
    def has_own_likelihood(self) -> bool:
        return self.edit is not None and self.edit.has_own_likelihood

    def require_built_in_likelihood(self, needer: str) -> None:
        if self.has_own_likelihood:
            raise DataError(f"{needer} needs the built-in likelihood, which this program changed.")

    @property
    def segments(self) -> Segments:
        """Its mixture, for what only a model with segments can do."""
        if not isinstance(self.mixture, Segments):
            raise DataError(f"{self.model!r} has no segments. Fit a model with segments=K.")
        return self.mixture

    @property
    def work(self) -> int:
        """About how many alternatives a gradient scores."""
        if not self.model.n_segments:
            return len(self.slot_cell)
        patterns = self.segments.patterns
        return self.model.n_segments * (len(patterns.judgments.item) + patterns.counts.nnz // 4)

    @property
    def numbers_per_draw(self) -> int:
        """In its values."""
        return sum(value.size for value in self.values(self.point({})[None] + 0.1).values())

    def _survey_weights(self) -> Array | None:
        """A hierarchical fit has none: they would change how far each subject is shrunk."""
        tasks = self.data.tasks
        weights = self.data.relative_weights
        if not np.ptp(weights) or self.has_own_scores:
            return None
        if self.has_incidental_parameters:
            raise DataError(
                "Survey weights cannot be used where subjects have their own thresholds or "
                "dispersions but share their scores. Give them their own scores too, or neither."
            )
        by_task = weights[tasks.subject] / np.average(weights[tasks.subject], weights=tasks.count)
        # A posterior with one optimum is widened afterwards. Others get Kish's effective size.
        is_tempered = self.method == "posterior" and not self.structure.search.has_one_optimum
        return by_task / self.data.design_effect if is_tempered else by_task

    @property
    def n_effective_params(self) -> float:
        """`n_params`, with the items' residuals counted by how little they are shrunk."""
        if not (self.item_spread and (residuals := self.structure.residuals)):
            return self.n_params
        return self.n_params - max(residuals.n_params - self.item_spread.n_params, 0)

    @property
    def design_effect(self) -> float:
        """The factor by which survey weights inflate an estimate's differences in ln L."""
        return 1.0 if self.survey_weights is None else self.data.design_effect

    @property
    def learned_populations(self) -> list[Population]:
        """The response's come first and the subjects' last, because those may follow the others."""
        own = [self.structure.residuals, *self.structure.populations]
        return [
            one for one in [*self.response.parameters.populations, *own] if one and one.is_learned
        ]

    @property
    def shared_shapes(self) -> Shapes:
        """The blocks that belong to no one subject."""
        own = {population.free for population in self.learned_populations}
        return {
            name: shape for name, shape in self.shapes.items() if name not in own and all(shape)
        }

    @property
    def scores_each_subject(self) -> bool:
        """Whether two subjects of one segment can feel other scores."""
        is_shared = self.model.n_segments and not self.response.dispersion.by_subject
        return self.by_subject and not is_shared

    @property
    def has_own_scores(self) -> bool:
        """Whether the score model has parameters for each subject."""
        return any(one.shape[0] for one in self.structure.populations)

    @property
    def is_joint_mode(self) -> bool:
        """Whether it estimates each subject's scores without learning how much subjects differ."""
        return self.has_own_scores and self.method != "posterior" and len(self.data.subjects) > 1

    @property
    def is_nearly_normal(self) -> bool:
        """Whether its posterior has one mode, and no parameters that rest on a single subject."""
        return self.structure.search.has_one_optimum and not self.has_incidental_parameters

    @property
    def has_incidental_parameters(self) -> bool:
        """Whether each further subject brings parameters of their own."""
        return any(
            one.shape[0]
            for one in [*self.structure.populations, *self.response.parameters.populations]
        )

    @cached_property
    def dims(self) -> Dims:
        added = {LOG_PRIOR: ("prior_name",)} | (self.edit.dims if self.edit else {})
        return self.structure.dims | self.response.parameters.dims | added

    @cached_property
    def coords(self) -> dict[str, pd.Index]:
        own = {"item": self.data.items, "subject": self.data.subjects}
        own["prior_name"] = pd.Index([term.name for term in self.priors], dtype=object)
        if self.edit:
            own |= self.edit.coords | {"task": pd.RangeIndex(len(self.data.tasks))}
        return own | self.structure.coords | self.response.parameters.coords

    def check_design(self) -> bool:
        """Raise or warn about holes in the design. True if it proves that ML has a maximum."""
        data = self.data
        model = self.model
        for table, labels in ((data.item_table, data.items), (data.subject_table, data.subjects)):
            for name in model.features_of(table.noun):
                table.check(name, labels, name in model.levelled_features)
        if not model.levelled_features:
            refuse_opt_out_of_zeros(data, model.features_of("item"))
        merged = self.data.with_tasks(self.tasks)
        if self.structure.has_free_items:
            check_items_meet(merged, self.method)
        if self.structure.item_coding:
            check_features_vary(merged, self.structure.item_coding, self.method)
        return self.method == "ml" and self.structure.search.check_maximum_exists(merged)

    def point(self, raw: Values) -> Array:
        """A starting point from some of the score model's raw parameters."""
        return pack(self.response.parameters.start() | raw, self.shapes, 1)[0]

    @cached_property
    def blank_tuning(self) -> Tuning:
        """Plain non-centring."""
        return {one.name: Site(one.blank()) for one in self.learned_populations}

    def centred(self, raw: Values, tuning: Tuning | None = None) -> Values:
        """With each learned population's own rows in place of its non-centred block."""
        for one in self.learned_populations:
            raw = raw | {one.free: one.centred(raw, (tuning or self.blank_tuning)[one.name])}
        return raw

    def non_centred_points(self, centred: Values, tuning: Tuning | None) -> Array:
        """The reverse of `centred_points`."""
        sites = tuning or self.blank_tuning
        free = {
            population.free: population.non_centred(centred, sites[population.name])
            for population in self.learned_populations
        }
        return pack(centred | free, self.shapes, n_draws(centred))

    def centred_points(self, points: Array, tuning: Tuning | None) -> Values:
        return self.centred(unpack(points, self.shapes), tuning)

    def values(
        self, points: Array, reference: Values | None = None, tuning: Tuning | None = None
    ) -> Values:
        """What the points stand for, aligned."""
        return self.structure.align(self.natural(points, tuning), reference)

    def natural(self, points: Array, tuning: Tuning | None = None) -> Values:
        """What the points stand for, as they lie. Batches keep the memory near the result's."""
        values: Values = {}
        for some in batches(len(points), self.size):
            self.fill(values, len(points), some, self.centred_points(points[some], tuning))
        return values

    def fill(self, values: Values, n_in_all: int, some: slice, centred: Values) -> None:
        """Set some draws of `values` to what these raw parameters stand for."""
        for name, value in (self._natural(centred) | self._log_prior(centred)).items():
            if name not in values:
                values[name] = np.empty((n_in_all, *value.shape[1:]))
            values[name][some] = value

    def _natural(self, raw: Values) -> Values:
        return self.structure.natural(raw) | self.response.parameters.natural(raw)

    def _log_prior(self, raw: Values) -> Values:
        is_known = not (self.edit and self.edit.is_changed)
        if not (self.method == "posterior" and is_known and self.priors):
            return {}
        return {LOG_PRIOR: np.column_stack([term.log_density(raw) for term in self.priors])}

    def fitted(self, values: Values) -> "Scoring":
        """Scores for the merged tasks of the fit."""
        return self.scoring(values, self.tasks, np.random.default_rng(0))

    def loglik(self, values: Values) -> Array:
        """By draw."""
        if self.has_own_likelihood:
            weights = 1 if self.survey_weights is None else self.survey_weights
            return values[LOG_LIK] @ (self.data.tasks.count * weights)
        if self.model.n_segments:
            return self.segments.by_pattern(values) @ self.segments.pattern_weights
        return self.fitted(values).log_likelihood() @ self.tasks.count

    def cell_scores(self, raw: Values) -> Array:
        """Draws by the cells of the program, from centred parameters."""
        scoring = self.fitted(self._natural(raw))
        score = self.structure.scores(scoring.values, self.cells)
        return np.moveaxis(score, -2, 0).reshape(score.shape[-2], -1)

    def strains_tails(self, points: Array, tuning: Tuning | None = None) -> bool:
        """Whether points near these could overflow the programs' faster formulas."""
        return self.strains_tails_at(self.centred_points(points, tuning))

    def strains_tails_at(self, centred: Values) -> bool:
        score, values, tasks = self.fitted(self._natural(centred)).of_draws(slice(None))
        by_segment = score.reshape(-1, *score.shape[-2:])
        return any(self.response.strains_tails(own, values, tasks) for own in by_segment)

    def scoring(
        self,
        values: Values,
        tasks: Tasks,
        rng: np.random.Generator,
        items: Features | None = None,
        subjects: Features | None = None,
        are_new: bool = False,
    ) -> "Scoring":
        """Scores for any tasks. New items and subjects may come with features.

        If the subjects `are_new`, their labels are not looked for among the fitted ones.
        """
        data = self.data
        item_roster, item = self._roster(data.items, data.item_table, tasks.items, items)
        if self.by_subject and are_new:
            given = subjects or Features("subject")
            subject_roster, subject = Roster.of_others(data.subjects, tasks.subjects, given)
        elif self.by_subject:
            subject_roster, subject = self._roster(
                data.subjects, data.subject_table, tasks.subjects, subjects
            )
        else:
            subject_roster = Roster(data.subjects, data.subjects[:0], (data.subject_table,) * 2)
            subject = np.zeros(len(tasks.subjects), dtype=np.int64)
        tasks = tasks.relabelled(subject_roster.labels, subject, item_roster.labels, item)
        cells, slot_cell = self.model.slot_cells(tasks).distinct()
        values = values | self.mixture.extend(values, subject_roster)
        values |= self.structure.extend(values, subject_roster, item_roster, cells, rng)
        values |= self.response.parameters.extend(values, subject_roster, rng)
        if ITEM_SHIFT in values and len(item_roster.new):
            shift = np.pad(values[ITEM_SHIFT], [(0, 0), (0, 1)])  # A new item has none.
            values[ITEM_SHIFT] = np.hstack([shift[:, :-1], shift[:, item_roster.fitted_originals]])
        return Scoring(self, values, tasks, cells, slot_cell)

    def imagined(
        self, values: Values, subjects: Array, terms: Array
    ) -> Iterator[tuple[Array, Values]]:
        """Batches of draws by these fitted subjects by items with these terms, and their values."""
        data = self.data
        tables = (self.data.item_table,) * 2
        items = Roster(data.items, pd.Index([f"({n})" for n in range(len(terms))]), tables, terms)
        people = Roster(data.subjects, data.subjects[:0], (data.subject_table,) * 2)
        item = len(data.items) + np.arange(len(terms))
        cells = Cells(np.repeat(subjects, len(terms)), np.tile(item, len(subjects)))
        values = values | self.mixture.extend(values, people)
        values |= self.structure.extend(values, people, items, cells, np.random.default_rng(0))
        for some in batches(n_draws(values), self.mixture.n_components * len(cells)):
            own = take_draws(values, some)
            score = self.structure.scores(own, cells)
            yield score.reshape(*score.shape[:-1], len(subjects), len(terms)), own

    def _roster(
        self, known: pd.Index, own: Features, asked: pd.Index, given: Features | None
    ) -> tuple[Roster, Array]:
        roster, position = Roster.match(known, own, asked, given if given and given.table else own)
        roster.require_unchanged(self.model.features_of(own.noun), asked)
        return roster, position


@dataclass(frozen=True, eq=False)
class Scoring:
    """Draws applied to tasks. Scores are made in batches, never for all draws and slots at once."""

    problem: Problem
    values: Values
    tasks: Tasks
    cells: Cells
    slot_cell: Array

    def assigned(self, rng: np.random.Generator) -> "Scoring":
        """With each subject in one of any segments, drawn by their membership."""
        return replace(self, values=self.values | self.problem.mixture.assigned(self.values, rng))

    def of_draws(self, draws: slice | Array) -> tuple[Array, Values, Tasks]:
        """The arguments of a mixture's methods, for some draws and all tasks."""
        values = take_draws(self.values, draws)
        score = self._scores(values, self.cells)[..., self.slot_cell]
        return self.problem.mixture.narrowed(score, values, self.tasks), values, self.tasks

    def _scores(self, values: Values, cells: Cells) -> Array:
        score = self.problem.structure.scores(values, cells)
        return score + values[ITEM_SHIFT][:, cells.item] if ITEM_SHIFT in values else score

    def by_draws(self) -> Iterator[tuple[Array, Values, Tasks]]:
        numbers_each = self.problem.mixture.n_components * len(self.slot_cell)
        return map(self.of_draws, batches(n_draws(self.values), numbers_each))

    def each_draw(self) -> Iterator[tuple[Array, Values, Tasks]]:
        for score, values, tasks in self.by_draws():
            for n in range(n_draws(values)):
                yield score[..., n : n + 1, :], take_draws(values, slice(n, n + 1)), tasks

    def by_tasks(self) -> Iterator[tuple[Array, Values, Tasks]]:
        """The same for all draws and consecutive batches of tasks."""
        for batch in batches(len(self.tasks), self._numbers_per_task):
            yield self._of_tasks(np.arange(batch.start, batch.stop))

    def by_subjects(self) -> Iterator[tuple[Array, Values, Tasks]]:
        """The same without parting a subject's tasks, which must be consecutive."""
        first = np.r_[np.flatnonzero(np.diff(self.tasks.subject, prepend=-1)), len(self.tasks)]
        for batch in batches(len(first) - 1, 4 * self._numbers_per_task * np.diff(first).max()):
            yield self._of_tasks(np.arange(first[batch.start], first[batch.stop]))

    @property
    def _numbers_per_task(self) -> int:
        return self.problem.mixture.n_components * n_draws(self.values) * int(self.tasks.size.max())

    def _of_tasks(self, chosen: Array) -> tuple[Array, Values, Tasks]:
        cells, cell = np.unique(self.slot_cell[self.tasks.slots_of(chosen)], return_inverse=True)
        score = self._scores(self.values, self.cells.take(cells))
        return score[..., cell], self.values, self.tasks.take(chosen)

    def log_likelihood(self) -> Array:
        """Draws by tasks, without counts."""
        return np.vstack([self.problem.mixture.log_likelihood(*part) for part in self.by_draws()])
