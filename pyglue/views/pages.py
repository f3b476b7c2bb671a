"""The three pages, and notebook cells. They have no scripts, and the templates escape all names."""

from collections.abc import Mapping, Sequence
from typing import Any

from pyglue.core.display import counted
from pyglue.core.mdp import Mdp
from pyglue.core.policy import Policy
from pyglue.core.starts import state_count
from pyglue.errors import InputError
from pyglue.logic.formulas import TRUE, Query, conjuncts
from pyglue.questions.explanation.trouble import lost_triggers
from pyglue.questions.synthesis import queries_of
from pyglue.questions.tradeoff import TradeoffPoint
from pyglue.search.promises import Promise, promises
from pyglue.search.request import Goal, Request
from pyglue.search.results import Result
from pyglue.views.chart import chart_of
from pyglue.views.comparison import MOST_POLICIES, MOST_ROWS, Alignment, compare
from pyglue.views.findings import Findings
from pyglue.views.layout import LINE_HEIGHT
from pyglue.views.maps.grid import Axes, require_map
from pyglue.views.pictures import Pictures
from pyglue.views.summary import figures
from pyglue.views.templating import TEMPLATES
from pyglue.views.text import achievements, curve, show_steps, value_and_gap, verdict_line
from pyglue.views.wording import (
    Section,
    account_section,
    judgement_line,
    lead_sections,
    legend_section,
    problem_sections,
)

TEMPLATES.filters["side_by_side"] = compare
TEMPLATES.globals |= {"most_rows": MOST_ROWS, "line_height": LINE_HEIGHT}


def result_page(mdp: Mdp, request: Request, result: Result, axes: Axes = None) -> str:
    kept = _promises(result.policies, request)
    trouble = lost_triggers(mdp, request) if result.verdict == "unsat" else {}
    return _render(
        "result.html",
        mdp,
        request,
        result,
        figures=list(figures(mdp, request, result, kept)),
        sections=_trouble(mdp, trouble) if result.verdict == "unsat" else _achieved(result),
        pictures=Pictures(mdp, result.policies, queries_of(request), axes, promises=kept, trouble=trouble),
    )


def tradeoff_page(
    mdp: Mdp,
    request: Request,
    result: Result,
    goals: Sequence[Goal],
    points: Sequence[TradeoffPoint],
    axes: Axes = None,
) -> str:
    header, rows = curve(goals, points, request, mdp)
    numbered = [[str(number), *row] for number, row in enumerate(rows, 1)]
    return _render(
        "tradeoff.html",
        mdp,
        request,
        result,
        goals=goals,
        chart=chart_of(points),
        sections=[Section("Points", (), ["policy", *header], numbered)] if points else [],
        pictures=Pictures(
            mdp, [point.policy for point in points], [*queries_of(request), *(goal.query for goal in goals)], axes
        ),
    )


def explanation_page(explanation: Findings, axes: Axes = None) -> str:
    mdp, request, result, account = explanation.mdp, explanation.request, explanation.result, explanation.account
    policies = [account.policy] if account else []
    policies += [policy for policy in result.policies if not account or _differ(policy, account.policy)]
    kept = _promises(policies, request)
    sections = [account_section(account)] if account and account.subformulas else []
    sections += [Section("Expected steps", [show_steps(steps)]) for steps in result.steps[:1] if steps]
    return _render(
        "explanation.html",
        mdp,
        request,
        result,
        failure=judgement_line(account) if account and not account.holds else "",
        lead=[*lead_sections(explanation), *([] if policies else problem_sections(explanation))],
        sections=[*sections, *(problem_sections(explanation) if policies else [])],
        legend=legend_section(explanation.derivation) if explanation.derivation else None,
        figures=list(figures(mdp, request, result, kept, holds=not account or bool(account.holds))),
        pictures=Pictures(
            mdp, policies, queries_of(request), axes, promises=kept, trouble=_breaches(explanation), found=explanation
        ),
        derivation=explanation.derivation,
    )


def notebook_cell(shown: object) -> str:
    """A summary and a picture, as a part of a page."""
    mdp: Mdp | None = None
    found: Findings | None = None
    policies, sections, queries = list[Policy](), list[Section](), list[Query]()
    kept: list[Promise] = []
    match shown:
        case Mdp():
            mdp = shown
        case Policy():
            policies = [shown]
        case Result():
            policies, sections = shown.policies, _achieved(shown)
            kept = _promises(policies, shown.request) if shown.request else []
        case Findings(account=account):
            mdp, queries, found = shown.mdp, queries_of(shown.request), shown
            policies = [account.policy] if account else shown.result.policies
            sections = [*lead_sections(shown), *_achieved(shown.result), *problem_sections(shown)]
    mdp = policies[0].mdp if policies else mdp
    trouble = _breaches(found) if found else {}
    pictures = Pictures(mdp, policies, queries, promises=kept, trouble=trouble, found=found) if mdp else None
    return TEMPLATES.get_template("notebook.html").render(
        summary=repr(shown)[1:-1], sections=sections, pictures=pictures
    )


def map_file(policy: Policy, axes: Axes = None, queries: Sequence[Query] = ()) -> str:
    require_map(policy.mdp, axes)
    pictures = Pictures(policy.mdp, [policy], queries, axes)
    if not (svg := pictures.arrows or pictures.actions):
        raise InputError("the policy's runs are over before their first step, so a map has nothing to show")
    return svg + "\n"


def _render(template: str, mdp: Mdp, request: Request, result: Result, **parts: Any) -> str:
    return TEMPLATES.get_template(template).render(
        verdict=result.verdict,
        tone="unknown" if result.is_gap_wide else result.verdict,
        optimum=f"{request.goal}: {value_and_gap(result)}" if request.goal and result.value is not None else "",
        headline=verdict_line(result, request, mdp, len(result.policies)),
        requirements=[] if request.formula == TRUE else conjuncts(request.formula),
        states=state_count(mdp),
        choices=int(mdp.transitions.first_choice[state_count(mdp)]),
        **parts,
    )


def _differ(one: Policy, other: Policy) -> bool:
    return one is not other and len(Alignment([one, other]).differing()) > 0


def _promises(policies: Sequence[Policy], request: Request) -> list[Promise]:
    return promises(policies[0], request.formula, request.goal) if policies else []


def _breaches(found: Findings) -> dict[str, list[int]]:
    """The states that break each bound, under the caption of their map."""
    breaches = {}
    for one in found.conflict.thresholds if found.conflict else ():
        cut = f", in the worst {len(one.states)} of {len(one.states) + one.omitted} states" if one.omitted else ""
        if one.states:
            breaches[one.requirement + cut] = [found.mdp.state_number(at.state) for at in one.states]
    return breaches


def _trouble(mdp: Mdp, lost: Mapping[str, Sequence[int]]) -> list[Section]:
    sections = [
        Section(
            f"Where {bound} fails",
            [
                f"It is triggered in {counted(len(states), 'state')} in which no policy meets it, the worst first.",
                "If a policy can avoid them, they need not be the cause of the conflict.",
            ],
            ["state"],
            [[mdp.names[state]] for state in states[:MOST_ROWS]],
        )
        for bound, states in lost.items()
    ]
    advice = "The command explain finds the requirements that conflict, their repairs, and the states that break them."
    return [*sections, Section("What next", [advice])]


def _achieved(result: Result) -> list[Section]:
    header, rows = achievements(result, MOST_POLICIES)
    return [Section("Bounds and values", (), header, rows)] if rows else []
