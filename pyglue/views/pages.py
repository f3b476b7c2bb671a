"""The three pages, and notebook cells. They have no scripts, and the templates escape all names."""

from collections.abc import Sequence
from typing import Any

from pyglue.core.mdp import Mdp
from pyglue.core.numbers import show_value
from pyglue.core.policy import Policy
from pyglue.core.starts import state_count
from pyglue.logic.formulas import TRUE, Query, conjuncts
from pyglue.questions.synthesis import queries_of
from pyglue.questions.tradeoff import TradeoffPoint
from pyglue.search.request import Goal, Request
from pyglue.search.results import Result
from pyglue.views.chart import chart_of
from pyglue.views.comparison import MOST_POLICIES, MOST_ROWS, Alignment, compare
from pyglue.views.drawing import draw, draw_memory
from pyglue.views.excerpt import excerpt_of
from pyglue.views.export.trees import tree_lines
from pyglue.views.findings import Findings
from pyglue.views.layout import LINE_HEIGHT
from pyglue.views.maps.grid import Axes, Grid, grid_of, required_grid
from pyglue.views.maps.remarks import Remarks
from pyglue.views.modes import ModeNames, mode_changes
from pyglue.views.templating import TEMPLATES
from pyglue.views.text import achievements, curve, mark, policies_meant, short_tree, show_steps, verdict_line
from pyglue.views.wording import (
    Section,
    account_section,
    judgement_line,
    lead_sections,
    legend_section,
    problem_sections,
)

_LONG_TABLE, _MOST_LEAVES = 12, 60
TEMPLATES.filters["side_by_side"] = compare
TEMPLATES.globals |= {"most_rows": MOST_ROWS, "line_height": LINE_HEIGHT}


def result_page(mdp: Mdp, request: Request, result: Result, axes: Axes = None) -> str:
    return _render(
        "result.html",
        mdp,
        request,
        result,
        sections=[*_optimum(mdp, request, result), *_achieved(result)],
        **_pictures(mdp, result.policies, queries_of(request), axes),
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
        **_pictures(
            mdp, [point.policy for point in points], [*queries_of(request), *(goal.query for goal in goals)], axes
        ),
    )


def explanation_page(explanation: Findings, axes: Axes = None) -> str:
    mdp, request, result, account = explanation.mdp, explanation.request, explanation.result, explanation.account
    policies = [account.policy] if account else []
    policies += [policy for policy in result.policies if not account or _differ(policy, account.policy)]
    sections = _optimum(mdp, request, result)
    sections += [account_section(account)] if account and account.subformulas else []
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
        **_pictures(mdp, policies, queries_of(request), axes, explanation),
        derivation=explanation.derivation,
    )


def notebook_cell(shown: object) -> str:
    """A summary and a picture, as a part of a page."""
    mdp: Mdp | None = None
    found: Findings | None = None
    policies, sections, queries = list[Policy](), list[Section](), list[Query]()
    match shown:
        case Mdp():
            mdp = shown
        case Policy():
            policies = [shown]
        case Result():
            policies, sections = shown.policies, _achieved(shown)
        case Findings(account=account):
            mdp, queries, found = shown.mdp, queries_of(shown.request), shown
            policies = [account.policy] if account else shown.result.policies
            sections = [*lead_sections(shown), *_achieved(shown.result), *problem_sections(shown)]
    mdp = policies[0].mdp if policies else mdp
    pictures = _pictures(mdp, policies, queries, None, found) if mdp else {}
    return TEMPLATES.get_template("notebook.html").render(
        summary=repr(shown)[1:-1], sections=sections, mdp=mdp, **pictures
    )


def map_file(policy: Policy, axes: Axes = None, queries: Sequence[Query] = ()) -> str:
    return map_svg(required_grid(policy.mdp, axes), [policy], queries) + "\n"


def map_svg(
    grid: Grid, policies: Sequence[Policy], queries: Sequence[Query] = (), remarks: Remarks | None = None
) -> str:
    from pyglue.views.maps.picture import Picture  # It needs scipy.

    return TEMPLATES.get_template("map.svg").render(map=Picture(grid, policies, queries, remarks))


def _pictures(
    mdp: Mdp, policies: Sequence[Policy], queries: Sequence[Query], axes: Axes, found: Findings | None = None
) -> dict[str, Any]:
    """What the templates show of a model and its policies."""
    grid, names = grid_of(mdp, axes), ModeNames(policies[:MOST_POLICIES])
    brief = [*map(names.shortened, policies[:MOST_POLICIES]), *policies[MOST_POLICIES:]]
    tree = short_tree(brief[0], _LONG_TABLE, _MOST_LEAVES) if len(policies) == 1 else None
    first = policies[0] if policies else Policy(mdp, mdp.memory, {})
    necessary, forbidden = (found.necessary, found.forbidden) if found else ([], [])
    remarks = Remarks.of(first, found.claims, found.why, found.conflict) if found and grid else None
    return {
        "states": state_count(mdp),
        "policies": brief,
        "map": grid and map_svg(grid, brief, queries, remarks),
        "drawing": draw(first, necessary, forbidden) if not grid or excerpt_of(first).whole else None,
        "tree": tree and tree_lines(tree, briefly=True),
        "automaton": draw_memory(brief[0]) if policies else None,
        "memory": _memory(brief) + ([Section("Names of modes", (), names.header, names.rows)] if names.rows else []),
    }


def _render(template: str, mdp: Mdp, request: Request, result: Result, **parts: Any) -> str:
    return TEMPLATES.get_template(template).render(
        verdict=result.verdict,
        headline=verdict_line(result, request, mdp, len(result.policies)),
        requirements=[] if request.formula == TRUE else conjuncts(request.formula),
        choices=int(mdp.transitions.first_choice[state_count(mdp)]),
        **parts,
    )


def _differ(one: Policy, other: Policy) -> bool:
    return one is not other and len(Alignment([one, other]).differing()) > 0


def _memory(policies: Sequence[Policy]) -> list[Section]:
    if not policies or not policies[0].memory:
        return []
    changes = mode_changes(policies[0], MOST_ROWS)
    title = "Memory" if len(policies) == 1 else "Memory of policy 1"
    omitted = [f"{changes.total - MOST_ROWS} more changes are left out."] if changes.total > MOST_ROWS else []
    return [Section(title, [changes.summary, *omitted], changes.header, changes.rows)]


def _optimum(mdp: Mdp, request: Request, result: Result) -> list[Section]:
    if result.value is None or result.bound is None:
        return []
    attained = {True: "attained", False: "approached but never attained", None: "not proved to be attained"}
    limit = f"{show_value(result.bound)}, {attained[result.attained]}{mark(result.bound_proof)}"
    row = [str(request.goal), show_value(result.value), limit]
    beyond = f"no {policies_meant('policy', result.scope, request, mdp)} beats"
    return [Section("Optimum", (), ["objective", "this policy", beyond], [row])]


def _achieved(result: Result) -> list[Section]:
    header, rows = achievements(result, MOST_POLICIES)
    return [Section("Bounds and values", (), header, rows)] if rows else []
