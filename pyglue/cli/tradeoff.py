"""`pctlsynth tradeoff`."""

from argparse import Namespace
from collections.abc import Iterator, Sequence

from pyglue.cli.arguments import POINTS
from pyglue.cli.fallback import fallback
from pyglue.cli.inputs import Inputs
from pyglue.cli.messages import STATUS_OF_VERDICT, Fields, File, Message, Noted, Status, Text
from pyglue.core.mdp import Mdp
from pyglue.questions.tradeoff import TradeoffPoint, front, trace
from pyglue.runtime.progress import Progress
from pyglue.search.request import Goal, Request
from pyglue.search.results import Extremal, Result
from pyglue.views.as_json import point_fields, verdict_fields
from pyglue.views.text import curve, table, verdict_line


def run(options: Namespace, progress: Progress) -> Iterator[Message]:
    inputs = Inputs(options, progress)
    return curve_messages(inputs, inputs.request(with_goal=False), options.points)


def curve_messages(inputs: Inputs, request: Request, count: int = POINTS) -> Iterator[Message]:
    mdp, goals, options = inputs.mdp, inputs.goals(), inputs.options
    result = Result()
    points: list[TradeoffPoint] = []
    yield Fields({"objectives": list(map(str, goals)), "points": []})
    if options.html:
        yield fallback(_best_so_far, mdp, request, goals, options)
    for event in trace(mdp, request, goals, count, inputs.progress):
        if isinstance(event, TradeoffPoint):
            points = front([*points, event], goals)
            result.policies = [point.policy for point in points]
            if options.html:
                yield Noted(event)
            yield Fields({"points": list(map(point_fields, points))}, table(*curve(goals, points, request, mdp)))
        else:
            for proof in filter(None, (point.proof for point in points)):
                result.record(Extremal(proof))
            result.record(event)
    yield Fields(verdict_fields(result))
    yield Text(table(*curve(goals, points, request, mdp)) if points else verdict_line(result, request, mdp, 0))
    if options.html:
        yield _page(mdp, request, goals, options, points, result)
    yield Status(STATUS_OF_VERDICT[result.verdict])


def _best_so_far(
    mdp: Mdp, request: Request, goals: Sequence[Goal], options: Namespace, points: list[TradeoffPoint], reason: str
) -> Iterator[Message]:
    yield _page(mdp, request, goals, options, front(points, goals), Result(reason=reason))


def _page(
    mdp: Mdp, request: Request, goals: Sequence[Goal], options: Namespace, points: list[TradeoffPoint], result: Result
) -> File:
    from pyglue.views.pages import tradeoff_page

    return File(options.html, tradeoff_page(mdp, request, result, goals, points, options.map))
