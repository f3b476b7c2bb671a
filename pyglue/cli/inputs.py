"""From the parsed options and one property to a model, formulas and a request."""

from argparse import Namespace
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from pathlib import Path

from pyglue.cli.arguments import STAGE_EXPORTS
from pyglue.cli.messages import Agenda, Message, NextProperty, Refused
from pyglue.cli.sources import Sources
from pyglue.core.derived import carried_over
from pyglue.core.mdp import Mdp
from pyglue.core.policy import Policy
from pyglue.errors import InputError, LimitError
from pyglue.logic.expressions import Scalar
from pyglue.logic.formulas import TRUE, Formula, Query
from pyglue.logic.parser import Interpreter, parse_query
from pyglue.logic.properties import Entry
from pyglue.logic.queries import Filter, Labelled, Measured, Property, Quantified, read_property
from pyglue.questions.observation import as_observed
from pyglue.questions.preparation import as_synthesis, require_meaning, synthesis_of, without_filters
from pyglue.runtime.progress import Progress
from pyglue.search.request import Goal, Request
from pyglue.tableau.options import Options
from pyglue.views.maps.grid import grid_of


class Inputs:
    def __init__(
        self,
        options: Namespace,
        progress: Progress,
        sources: Sources | None = None,
        entry: Entry | None = None,
        constants: Mapping[str, Scalar] | None = None,
    ) -> None:
        """`constants` has one value for each constant of the formulas that is given a range."""
        self._own_constants = constants or {}
        self.options, self.progress, self._sources = options, progress, sources or Sources(options, progress)
        self.entry, self.limits = entry or next(iter(self._sources.entries), None), self._sources.limits

    @property
    def has_property(self) -> bool:
        return self.options.formula is not None or self.entry is not None

    @cached_property
    def mdp(self) -> Mdp:
        if not self.options.rules:
            return self._placed[0]
        return as_observed(self._placed[0], self._search_options, finds_memory=bool(self._sources.most_modes))

    @property
    def question(self) -> Property:
        """The property, without the filters that only say where `mdp` starts."""
        return self._placed[1] if isinstance(self._written, Filter | Labelled) else self._written

    def formula_or_query(self) -> Formula | Query:
        return self.question.query if isinstance(self.question, Measured) else synthesis_of(self.question)[0]

    def goals(self) -> list[Goal]:
        own = as_synthesis(self.question) if self.has_property else None
        return [*(own[1] if own else ()), *self._given_goals]

    def policy(self) -> Policy | None:
        from pyglue.readers.policy_file import load_policy

        if not self.options.policy:
            return None
        # The file is read for the model's own start, since it may draw the first mode there.
        placed, whole = self.mdp, self._sources.model()
        model = placed if whole.start == "state" else replace(whole, memory=placed.memory)
        return carried_over(load_policy(self.options.policy, model), placed)

    def request(self, *, with_goal: bool = True) -> Request:
        options = self.options
        if options.map is not None:
            if not options.html:
                raise InputError("--map names the axes of the picture in a report, so it needs --html FILE")
            grid_of(self.mdp, options.map)  # A wrong name should not wait for the search.
        if with_goal and len(self.goals()) > 1:
            raise InputError("give one objective; for two, use `pctlsynth tradeoff`")
        return Request(
            formula=synthesis_of(self.question)[0],
            options=self._search_options,
            count=options.n,
            selection=options.select,
            goal=next(iter(self.goals()), None) if with_goal else None,
            gap=options.gap,
            within=options.within,
            tree=options.tree,
            most_modes=self._sources.most_modes,
            calculus=options.calculus,
            workers=options.jobs,
            scheduler=options.scheduler,
        )

    @cached_property
    def _search_options(self) -> Options:
        options = self.options
        return Options.of(
            deterministic=options.deterministic,
            rules=[Path(path) for path in options.rules],
            solver=options.solver,
            solver_seconds=options.solver_time_limit,
            any_memory=options.memory == "auto" or self._implies_any_memory,
            prune=not options.no_prune,
            encoding=options.encoding,
            clingo_options=options.clingo,
            limits=self.limits,
        )

    @property
    def _implies_any_memory(self) -> bool:
        """`multi` ranges over policies with any memory, unless one is given or the command needs a fixed one."""
        options = self.options
        is_stage = options.command == "compare" or options.what in STAGE_EXPORTS
        has_own = options.memory or options.no_prune or options.calculus == "published" or is_stage
        return self.has_property and isinstance(self.question, Quantified) and not has_own

    @cached_property
    def _constants(self) -> dict[str, Scalar]:
        return {**self._sources.constants, **self._own_constants}

    @cached_property
    def _interpreter(self) -> Interpreter:
        return Interpreter(self._constants, self.limits, model=lambda: self._sources.outline or self._sources.model())

    @cached_property
    def _written(self) -> Property:
        options = self.options
        if self.entry:
            return self.entry.parse(self._interpreter)
        if options.formula is not None:
            return read_property(options.formula, self._interpreter)
        if options.goals:
            return TRUE
        raise InputError("give a formula with -f, or a property file with --props")

    @cached_property
    def _given_goals(self) -> list[Goal]:
        goals = []
        for flag, text in self.options.goals:
            constants, model = self._constants, self._interpreter.model
            query = parse_query(
                text, constants, limits=self.limits, source=f"--{flag}", direction=flag[:3], model=model
            )
            goals.append(Goal(query, flag == "maximize"))
        return goals

    def needs(self) -> list[Property]:
        """Lists the properties that the model is built for, and first raises the errors that need no states."""
        if outline := self._sources.outline:
            self._validate(outline, is_outline=True)
        return [self._written if self.has_property else TRUE, *(Measured(goal.query) for goal in self._given_goals)]

    def _validate(self, mdp: Mdp, *, is_outline: bool = False) -> None:
        if self.has_property:
            is_check = self.options.command == "check"
            require_meaning(mdp, self._written, self.limits, any_type=is_check, is_outline=is_outline)
        for goal in self._given_goals:
            require_meaning(mdp, Measured(goal.query), self.limits, is_outline=is_outline)

    @cached_property
    def _placed(self) -> tuple[Mdp, Property]:
        options, needs = self.options, self.needs()
        self._validate(mdp := self._sources.model(needs))
        as_prism = options.command == "check" and self.entry is not None and not options.policy
        return without_filters(mdp, needs[0], self.limits, self.progress, as_prism=as_prism)


def for_each_property(
    command: Callable[[Inputs], Iterator[Message]], options: Namespace, progress: Progress
) -> Iterator[Message]:
    """Runs a command on each of the properties that are asked for."""
    sources = Sources(options, progress)
    if len(entries := sources.entries) < 2:
        yield from command(Inputs(options, progress, sources))
        return
    if options.output or options.html:
        raise InputError(f"-o and --html take one of the {len(entries)} properties; choose it with --prop")
    inputs, needs = [Inputs(options, progress, sources, entry) for entry in entries], []
    for each in inputs if sources.outline else ():
        with suppress(InputError, LimitError):  # The loop below reports the error.
            needs += each.needs()
    sources.model(needs)  # What is wrong with the model is said once.
    yield Agenda(
        [(f"[{one.number}] {one}", {"number": one.number, "name": one.name, "property": one.text}) for one in entries]
    )
    for each in inputs:
        progress.statistics.bounds.clear()
        progress.advise("")
        yield NextProperty()
        try:
            yield from command(each)
        except (InputError, LimitError) as error:
            yield Refused(error.with_flags, isinstance(error, InputError))
