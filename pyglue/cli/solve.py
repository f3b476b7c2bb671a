"""`pctlsynth solve`."""

import warnings
from argparse import Namespace
from collections.abc import Iterable, Iterator
from dataclasses import replace
from math import prod

from pyglue.cli.arguments import build_parser
from pyglue.cli.check import answer_messages
from pyglue.cli.fallback import fallback, known_so_far
from pyglue.cli.inputs import Inputs, for_each_property
from pyglue.cli.messages import STATUS_OF_VERDICT, Fields, File, Items, Json, LeftOpen, Message, Noted, Status, Text
from pyglue.core.mdp import Mdp
from pyglue.core.numbers import number_to_json
from pyglue.core.policy import Policy
from pyglue.core.tree import TreePolicy
from pyglue.errors import InputError, InputWarning
from pyglue.logic.formulas import Formula, Query, has_nested_bounds, outermost_bounds
from pyglue.logic.queries import Measured, Quantified, parts
from pyglue.questions.evaluation import Evaluation, is_chain
from pyglue.questions.preparation import as_synthesis
from pyglue.questions.synthesis import synthesise
from pyglue.runtime.progress import Progress
from pyglue.search.promises import promises
from pyglue.search.request import Request
from pyglue.search.results import Achieved, Bounded, Event, Finished, Found, Improved, Provisional, Result
from pyglue.views.as_json import steps_fields, verdict_fields
from pyglue.views.export.trees import tree_fields
from pyglue.views.promises import promise_fields, promises_text
from pyglue.views.text import (
    alternatives_text,
    count_line,
    optimum_line,
    policy_text,
    value_and_gap,
    values_table,
    verdict_line,
)

_GLIMPSE = 8
"""A table that is too long to show whole is cut to so many rows, unless --rows was given."""
_MOST_STATES_AFTER_A_LIMIT = 5000
"""After a limit, the promises of a larger policy are left out, so that they do not hold back the result."""


def run(options: Namespace, progress: Progress) -> Iterator[Message]:
    return for_each_property(solve_messages, options, progress)


def needs_search(inputs: Inputs) -> bool:
    """Otherwise the property asks for a value or a truth, and no option asks for a policy."""
    options = inputs.options
    restricts_policies = options.goals or options.rules or options.memory not in (None, "auto")
    return bool(as_synthesis(inputs.question) or _wants_policies(options) or restricts_policies or options.html)


def _wants_policies(options: Namespace) -> bool:
    return bool(options.output or options.count or options.n != 1 or options.tree)


def solve_messages(inputs: Inputs) -> Iterator[Message]:
    options, progress, asked = inputs.options, inputs.progress, inputs.question
    if not needs_search(inputs):
        answer = Evaluation(inputs.mdp, None, inputs.limits, progress).answer(asked)
        yield Fields({"verdict": "unsat" if answer is False else "sat", "proof": "exact"})
        yield from answer_messages(answer)
        return
    if isinstance(asked, Measured | Quantified) and any(map(_nests_bounds, parts(asked))) and not is_chain(inputs.mdp):
        warnings.warn(
            "a bound inside a P or an S speaks of the policy being sought; in PRISM it speaks of all", InputWarning, 1
        )
    if isinstance(asked, Quantified) and len(asked.objectives) == 2:
        if _wants_policies(options):
            raise InputError("a Pareto curve has a policy for each point, so -o, -n, --count and --tree do not apply")
        from pyglue.cli.tradeoff import curve_messages

        yield from curve_messages(inputs, inputs.request(with_goal=False))
        return
    request = inputs.request()
    if options.count:
        yield from _count(inputs.mdp, request, options, progress)
        return
    result = Result(request=request)
    if needs_fallback(request, options):
        yield fallback(best_so_far, inputs.mdp, request, options)
    yield from Listing(inputs.mdp, request, options, result).messages(progress)
    yield from _page(inputs.mdp, request, result, options)
    yield Status(STATUS_OF_VERDICT[result.verdict])


def _page(mdp: Mdp, request: Request, result: Result, options: Namespace) -> Iterator[Message]:
    if options.html:
        from pyglue.views.pages import result_page

        yield File(options.html, result_page(mdp, request, result, options.map))


def needs_fallback(request: Request, options: Namespace) -> bool:
    """Pages, and an optimum's text, tree and promises, are made at the end. All else is sent as soon as it is found."""
    if not request.goal:
        return bool(options.html)
    return bool(options.html or not options.json or request.tree or _has_promises(request))


def _has_promises(request: Request) -> bool:
    return _nests_bounds(request.formula) or bool(request.goal and _nests_bounds(request.goal.query))


def best_so_far(mdp: Mdp, request: Request, options: Namespace, noted: list[Event], reason: str) -> Iterator[Message]:
    """Shows the best policy and writes the page, which an optimisation that is cut short has not done yet."""
    known = known_so_far(mdp, request, noted, reason)
    result, listing = known.result, Listing(mdp, request, options, known.result)
    is_shown = known.account or (options.command == "solve" and any(isinstance(event, Finished) for event in noted))
    if request.goal and result.policy and not is_shown:
        if isinstance(result.policy, TreePolicy):
            yield Fields({"tree": result.policy.tree and tree_fields(result.policy.tree)})
        yield from listing.optimum()
        if len(result.policy.choices) <= _MOST_STATES_AFTER_A_LIMIT and len(result.policies) == 1:
            yield from listing.promises(result.policy)
        yield Fields({}, f"The best policy so far has the value {value_and_gap(result)}.")
    if options.html and options.command == "explain":
        yield File(options.html, known.html(options.map))
    else:
        yield from _page(mdp, request, result, options)


def _nests_bounds(part: Formula | Query) -> bool:
    return has_nested_bounds(part) if isinstance(part, Formula) else bool(outermost_bounds(part))


class Listing:
    """Reports a synthesis as it goes, and fills in its result."""

    def __init__(self, mdp: Mdp, request: Request, options: Namespace, result: Result) -> None:
        self._mdp, self._request, self._options, self._result = mdp, request, options, result
        is_default = options.rows == build_parser().parse_args([options.command, "MODEL"]).rows
        self._glimpse = _GLIMPSE if is_default else 0

    def messages(self, progress: Progress, events: Iterable[Event] | None = None) -> Iterator[Message]:
        """`events` take the place of the search."""
        request, result, is_listed = self._request, self._result, False
        is_noted = needs_fallback(request, self._options)
        for event in events or synthesise(self._mdp, request, progress):
            result.record(event)
            if request.goal and isinstance(event, Finished):  # Once this is noted, the fallback prints no policy.
                yield from self.optimum()
            if is_noted:
                yield Noted(event)
            yield from self._fields(event)
            if not request.goal:
                is_listed |= isinstance(event, Found)
                yield from self._text(event)
                if isinstance(event, Achieved):
                    with progress.phase("checking"):
                        yield from self.promises(result.policies[-1])
        if request.goal:
            with progress.phase("checking"):
                for number, policy in enumerate(result.policies, 1):
                    yield from self.promises(policy, f" of policy {number}" if len(result.policies) > 1 else "")
        elif result.policy and not is_listed:
            yield from self._text(Found(result.policy))
        if not self._options.json and (compared := alternatives_text(result, request, self._options.rows)):
            yield Text(compared)
        yield from (Fields(verdict_fields(result), ""), LeftOpen(""))
        yield Text(verdict_line(result, request, self._mdp, len(result.policies)))

    def optimum(self) -> Iterator[Message]:
        """The value comes first, and then the policies."""
        request, result = self._request, self._result
        if self._options.json or not result.policy:
            return
        if line := optimum_line(result, request, self._mdp):
            allowed = "1% of the best value found" if request.gap is None else "--gap"
            hint = f"  --tree may give up {allowed}. A greater --gap may buy a smaller tree.\n" if request.tree else ""
            yield Text(f"{line}\n{hint}")
        for count in range(1, len(result.policies) + 1):
            so_far = replace(result, policies=result.policies[:count])
            yield Text(policy_text(so_far, request, (), self._options.rows, self._glimpse))
        if len(result.policies) == 1:
            for event in map(Achieved, result.achieved, result.steps):
                yield from self._text(event)

    def promises(self, policy: Policy, whose: str = "") -> Iterator[Message]:
        if not self._options.json and self._is_explained:
            return
        if kept := promises(policy, self._request.formula, self._request.goal):
            yield Items({"nested": list(map(promise_fields, kept))})
            yield Text(promises_text(kept, self._options.rows, whose))

    @property
    def _is_explained(self) -> bool:
        """Whether `explain` will show the policy's values in a table of its own."""
        return bool(self._options.command == "explain" and self._request.count == 1)

    def _fields(self, event: Event) -> Iterator[Message]:
        request, result, output = self._request, self._result, self._options.output
        if isinstance(event, Found | Provisional | Improved):
            as_json = Json.of(event.policy.to_text()) if self._options.json else None
            modes = len(event.policy.memory.modes) if event.policy.memory else 1
            if output and len(result.policies) == 1:
                yield File(output, event.policy.to_text())
            if request.most_modes or request.options.any_memory:
                yield Fields({"modes": modes})
            if isinstance(event.policy, TreePolicy):
                yield Fields({"tree": event.policy.tree and tree_fields(event.policy.tree)})
            if request.within is not None:
                yield Fields({"values": list(map(number_to_json, result.values))})
        optimum = optimum_line(result, request, self._mdp)
        match event:
            case Provisional():
                shown = (
                    "" if self._options.json else policy_text(result, request, (), self._options.rows, self._glimpse)
                )
                yield Fields({"policies": [as_json]}, shown)
                fewer = f"the best policy so far has {modes} modes, and fewer may be enough" if modes > 1 else ""
                yield LeftOpen("a smaller tree may exist" if isinstance(event.policy, TreePolicy) else fewer)
            case Found(_, cost):
                if len(result.policies) == 1:  # It replaces a provisional one.
                    yield from (Fields({"policies": []}, ""), LeftOpen(""))
                yield Items({"policies": as_json, **({"costs": list(cost)} if cost else {})})
            case Achieved(values, steps):
                numbers = {bound: number_to_json(value) for bound, value in values.items()}
                yield Items({"achieved": numbers, "steps": steps_fields(steps)})
            case Improved(_, value):
                fields = {"policies": [as_json], "achieved": [], "steps": [], "value": number_to_json(value)}
                yield Fields(fields | ({"nested": []} if _has_promises(request) else {}), optimum)
                if isinstance(event.policy, TreePolicy):
                    yield LeftOpen("a smaller tree may exist")
            case Bounded(bound, proof, scope, attained):
                claim = {"bound_proof": proof, "attained": attained, "scope": scope}
                yield Fields({"bound": number_to_json(bound), **claim}, optimum)

    def _text(self, event: Event) -> Iterator[Message]:
        if self._options.json:
            return
        match event:
            case Found(_, cost):
                yield Text(policy_text(self._result, self._request, cost, self._options.rows, self._glimpse))
            case Achieved(values, steps):
                shown = {} if self._is_explained else values
                if text := values_table(shown, self._request.formula, self._options.rows, steps):
                    yield Text(text + "\n")


def _count(mdp: Mdp, request: Request, options: Namespace, progress: Progress) -> Iterator[Message]:
    if request.goal or options.html or options.output or request.tree:
        raise InputError("--count lists no policy, so it cannot be combined with an objective, -o, --html or --tree")
    request = replace(request, count=0 if request.count == 1 else request.count)
    result, listed, completions = Result(), 0, 0
    asked = request.options
    is_total = asked.deterministic and not (asked.rules or asked.any_memory or request.most_modes)
    for event in synthesise(mdp, request, progress, values=False):
        if isinstance(event, Found):
            listed, result.policies = listed + 1, [event.policy]
            completions += _completions(event.policy) if is_total else 0
            yield Fields({"count": listed, **({"completions": completions} if is_total else {})}, count_line(listed))
        elif not isinstance(event, Provisional):
            result.record(event)
    yield Fields({"count": listed, **({"completions": completions} if is_total else {}), **verdict_fields(result)})
    if is_total and listed:
        yield Text(count_line(listed, completions))
    yield Text(verdict_line(result, request, mdp, listed))
    yield Status(STATUS_OF_VERDICT[result.verdict])


def _completions(policy: Policy) -> int:
    modes = len(policy.memory.modes) if policy.memory else 1
    choices = policy.mdp.choices
    return int(prod(map(len, choices)) ** modes // prod(len(choices[state]) for _, state in policy.choices))
