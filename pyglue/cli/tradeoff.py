"""`pctlsynth tradeoff`."""

from argparse import Namespace
from collections.abc import Iterator, Sequence

from pyglue.cli.fallback import fallback, unfinished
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
    request = inputs.request(with_goal=False)
    return curve_messages(inputs.mdp, request, inputs.goals(), options.points, options.html, progress, options.map)


def curve_messages(
    mdp: Mdp,
    request: Request,
    goals: Sequence[Goal],
    count: int,
    html: str | None,
    progress: Progress,
    axes: str | None = None,
) -> Iterator[Message]:
    result = Result()
    points: list[TradeoffPoint] = []
    yield Fields({"objectives": list(map(str, goals)), "points": []})
    if html:
        yield fallback(_best_so_far, mdp, request, goals, html, axes)
    for event in trace(mdp, request, goals, count, progress):
        if isinstance(event, TradeoffPoint):
            points = front([*points, event], goals)
            result.policies = [point.policy for point in points]
            if html:
                yield Noted(event)
            yield Fields({"points": list(map(point_fields, points))}, table(*curve(goals, points, request, mdp)))
        else:
            for proof in filter(None, (point.proof for point in points)):
                result.record(Extremal(proof))
            result.record(event)
    yield Fields(verdict_fields(result))
    yield Text(table(*curve(goals, points, request, mdp)) if points else verdict_line(result, request, mdp, 0))
    if html:
        from pyglue.views.pages import tradeoff_page

        yield File(html, tradeoff_page(mdp, request, result, goals, points, axes))
    yield Status(STATUS_OF_VERDICT[result.verdict])


def _best_so_far(
    mdp: Mdp,
    request: Request,
    goals: Sequence[Goal],
    html: str,
    axes: str | None,
    points: list[TradeoffPoint],
    reason: str,
) -> Iterator[Message]:
    from pyglue.views.pages import tradeoff_page

    yield File(html, tradeoff_page(mdp, request, unfinished(Result(), reason), goals, front(points, goals), axes))
