"""`pctlsynth check`."""

from argparse import Namespace
from collections.abc import Iterator

from pyglue.cli.inputs import Inputs, for_each_property
from pyglue.cli.messages import NEGATIVE, SUCCESS, Fields, Message, Status, Text
from pyglue.core.numbers import number_to_json, show_value
from pyglue.core.policy import Policy
from pyglue.errors import InputError
from pyglue.logic.formulas import Formula, outermost_bounds
from pyglue.logic.queries import Measured, Quantified
from pyglue.questions.calculation import Answer
from pyglue.questions.completions import judge, sole_policy
from pyglue.questions.evaluation import Evaluation, is_chain
from pyglue.runtime.progress import Progress
from pyglue.search.promises import promises
from pyglue.search.request import Request
from pyglue.search.results import achieved
from pyglue.tableau.options import Options
from pyglue.views.promises import promise_fields, promises_text
from pyglue.views.text import check_line, gap_caveat, values_table


def run(options: Namespace, progress: Progress) -> Iterator[Message]:
    if options.html:
        raise InputError("check draws a page only for a range of constants, as in -c k=2:8; for a policy use explain")
    return for_each_property(check_messages, options, progress)


def check_messages(inputs: Inputs) -> Iterator[Message]:
    asked, policy = inputs.question, inputs.policy()
    if isinstance(asked, Quantified) and len(asked.objectives) == 2 and not policy:
        from pyglue.cli.tradeoff import curve_messages

        request = Request(formula=asked.formula, options=Options(limits=inputs.limits, any_memory=True))
        yield from curve_messages(inputs, request)
        return
    policy = policy or (sole_policy(inputs.mdp) if is_chain(inputs.mdp) else None)
    formula = asked.formula if isinstance(asked, Quantified) and not asked.objectives else asked
    if policy and isinstance(formula, Formula) and outermost_bounds(formula):
        yield from _judge(policy, formula, inputs)
        return
    evaluation = Evaluation(inputs.mdp, policy, inputs.limits, inputs.progress, as_prism=inputs.entry is not None)
    answer = evaluation.answer(asked)
    if isinstance(asked, Measured) and not isinstance(answer, bool):
        yield from answer_messages(answer, f"{'' if policy else f'{asked.direction} '}{asked.query} = ")
    else:
        yield from answer_messages(answer)


def answer_messages(answer: Answer, lead: str = "") -> Iterator[Message]:
    yield Fields({"holds": answer} if isinstance(answer, bool) else {"value": number_to_json(answer)})
    yield Text(check_line(answer, "") if isinstance(answer, bool) else lead + show_value(answer))
    yield Status(SUCCESS if answer else NEGATIVE) if isinstance(answer, bool) else Status(SUCCESS, answer)


def _judge(policy: Policy, formula: Formula, inputs: Inputs) -> Iterator[Message]:
    with inputs.progress.phase("checking"):
        judgement = judge(policy, formula, inputs.limits)
    holds, caveat = judgement.decided(), gap_caveat(judgement.gap)
    yield Fields({"holds": holds} | ({"reason": caveat} if caveat else {}))
    shows_values = not (inputs.options.json or judgement.gap)
    if shows_values and (values := achieved(judgement.checker, formula, inputs.progress).values):
        yield Text(values_table(values, formula, 0) + "\n")
    with inputs.progress.phase("checking"):
        kept = promises(policy, formula, checker=judgement.checker)
    if kept:
        yield Fields({"nested": [list(map(promise_fields, kept))]})
    if kept and shows_values:
        yield Text(promises_text(kept, 0))
    yield Text(check_line(holds, caveat))
    yield Status(SUCCESS if holds else NEGATIVE)
