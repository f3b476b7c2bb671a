"""`pctlsynth explain`."""

from argparse import Namespace
from collections.abc import Iterator

from pyglue.cli.fallback import fallback
from pyglue.cli.inputs import Inputs
from pyglue.cli.messages import STATUS_OF_VERDICT, Fields, File, Items, Message, Noted, Status, Text
from pyglue.cli.solve import Listing, best_so_far, needs_fallback
from pyglue.errors import InputError
from pyglue.questions.explanation.explainer import Explainer, Reader, soft_limit
from pyglue.questions.explanation.findings import Account, Claims, Derivation, Finding, Remedies, Why
from pyglue.runtime.progress import Progress
from pyglue.search.results import Event, Found
from pyglue.views.as_json import verdict_fields
from pyglue.views.explanation import Explanation
from pyglue.views.findings_json import fields_of
from pyglue.views.wording import (
    NOTHING_TO_ASK,
    THERE_IS_MORE,
    account_section,
    derivation_text,
    has_remedy,
    judgement_line,
    other_policies_sections,
    problem_line,
    problem_sections,
    remedy_sections,
    section_text,
    sections_text,
    why_section,
)


def run(options: Namespace, progress: Progress) -> Iterator[Message]:
    limit, inputs = soft_limit(options.time_limit), Inputs(options, progress)
    request, policy = inputs.request(), inputs.policy()
    if policy and (request.goal or request.count != 1 or options.output):
        raise InputError("--policy explains the policy given, so it cannot be combined with an objective, -n or -o")
    explanation = Explanation(inputs.mdp, request)
    reader: Reader = "program" if options.json else "page" if options.html else "terminal"
    explainer = Explainer(
        inputs.mdp, request, progress, options.effort, limit, policy, options.why_not, options.why, reader=reader
    )
    report, result = _Report(explanation, options), explanation.result
    if needs_fallback(request, options):
        yield fallback(best_so_far, inputs.mdp, request, options)
    if options.why:
        yield Fields({"why": []})
    if policy:
        yield from report.of_given_policy(explainer)
    else:
        yield from report.of_synthesis(Listing(inputs.mdp, request, options, result).messages(progress))
    for finding in explainer.of_result(result):
        yield from report.of(finding)
    yield from report.rest()
    if options.html:
        yield File(options.html, explanation.html(options.map))
    verdict = {True: "sat", False: "unsat", None: "unknown"}[explanation.holds] if policy else result.verdict
    yield Status(STATUS_OF_VERDICT[verdict])


class _Report:
    """Prints the most useful first, and each part as soon as no later finding can change it or belongs before it."""

    def __init__(self, explanation: Explanation, options: Namespace) -> None:
        self._explanation, self._options = explanation, options
        self._policy: list[str] = []
        """What `solve` would have printed before its verdict."""
        self._has_begun = False

    def of_synthesis(self, messages: Iterator[Message]) -> Iterator[Message]:
        """A single policy waits until the reasons have been given."""
        for message in messages:
            if isinstance(message, Text) and self._explanation.request.count == 1:
                self._policy.append(message.text)
            else:
                yield message
        if self._policy:
            yield Text(self._policy.pop())
        if self._options.why and not self._explanation.result.policy:
            yield Text(NOTHING_TO_ASK)

    def of_given_policy(self, explainer: Explainer) -> Iterator[Message]:
        explanation = self._explanation
        for event in explainer.of_given_policy():
            if isinstance(event, Account):
                yield Text(("\n" if explanation.why else "") + judgement_line(event))
            if isinstance(event, Finding):
                yield from self.of(event)
                continue
            yield from self._record(event)
            if isinstance(event, Found):
                yield Items({"policies": event.policy.to_json()})
        yield Fields(verdict_fields(explanation.result))
        yield Text(problem_line(explanation))

    def _record(self, event: Event | Finding) -> Iterator[Message]:
        self._explanation.record(event)
        if needs_fallback(self._explanation.request, self._options):
            yield Noted(event)

    def of(self, finding: Finding) -> Iterator[Message]:
        yield from self._record(finding)
        if self._options.json:
            yield Fields(fields_of(finding, self._explanation))
            return
        if isinstance(finding, Why):
            yield Text(section_text(why_section(finding), 0))
        elif isinstance(finding, Remedies) and has_remedy(self._explanation):
            yield Text(sections_text(remedy_sections(self._explanation), 0))
        elif not self._has_begun and isinstance(finding, Claims if self._options.policy else Derivation):
            yield Text(self._beginning())
            self._has_begun = True
        yield Fields({}, self._unprinted())  # This is printed if a limit cuts the command short.

    def rest(self) -> Iterator[Message]:
        if not self._options.json and (text := self._unprinted()):
            yield Text(text)
        if self._is_only_the_answer:
            yield Text(THERE_IS_MORE)

    @property
    def _is_only_the_answer(self) -> bool:
        return bool(self._explanation.why) and not (self._options.html or self._options.json)

    def _beginning(self) -> str:
        explanation, rows = self._explanation, self._options.rows
        account, policy = explanation.account, "\n".join(self._policy).rstrip()
        if self._is_only_the_answer:
            account, policy = None, ""
        parts = [
            sections_text(other_policies_sections(explanation), rows),
            section_text(account_section(account), rows) if account and account.subformulas else "",
            policy and f"\n{policy}",
        ]
        return "\n".join(filter(None, parts))

    def _unprinted(self) -> str:
        derivation, rows = self._explanation.derivation, self._options.rows
        parts = [
            "" if self._has_begun else self._beginning(),
            sections_text(problem_sections(self._explanation), rows),
            derivation_text(derivation, rows) if derivation else "",
        ]
        return "\n".join(filter(None, parts))
