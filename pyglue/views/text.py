"""Numbers, policies and verdicts as text for people."""

from collections.abc import Mapping, Sequence
from decimal import ROUND_CEILING, ROUND_FLOOR
from math import inf
from typing import TYPE_CHECKING

from pyglue.core.display import counted
from pyglue.core.mdp import Mdp
from pyglue.core.numbers import Enclosure, Value, percent, readable
from pyglue.core.policy import Policy, Steps
from pyglue.core.proof import Proof, Scope
from pyglue.core.spelling import printable
from pyglue.core.tree import Decision, Tree, TreePolicy, tree_of
from pyglue.logic.formulas import Formula, has_averages, outermost_bounds
from pyglue.search.request import Goal, Request
from pyglue.search.results import Result
from pyglue.views.comparison import Alignment
from pyglue.views.export.trees import first_mode_text, tree_lines
from pyglue.views.modes import ModeNames, mode_changes

if TYPE_CHECKING:
    from pyglue.questions.tradeoff import TradeoffPoint

_FEW_LEAVES = 8


def table(header: Sequence[str], rows: Sequence[Sequence[str]], most: int = 0, total: int = 0) -> str:
    """`total` counts the rows, if not all are given."""
    shown = [[printable(cell) for cell in row] for row in (header, *rows[: most or None])]
    widths = [max(map(len, column)) for column in zip(*shown, strict=True)]
    lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in shown]
    if 0 < most < (total := total or len(rows)):
        lines.append(f"... and {total - most} more rows (--rows 0 prints all)")
    return "\n".join(f"  {line}" for line in lines)


def policy_text(result: Result, request: Request, cost: Sequence[int], most: int, glimpse: int = 0) -> str:
    """Shows the policy found last. A table of more than `most` rows is cut to `glimpse` rows, if set, or to `most`."""
    policy, first = result.policies[-1], result.policy if len(result.policies) > 1 else None
    title = "Policy" if request.count == 1 else f"Policy {len(result.policies)}"
    title += f" (cost {', '.join(map(str, cost))})" if cost else ""
    names = ModeNames([*([first] if first else []), policy])
    policy, first = names.shortened(policy), first and names.shortened(first)
    differs_little = first and len(Alignment([policy, first]).differing()) <= most
    tree = None if differs_little and not isinstance(policy, TreePolicy) else short_tree(policy, most, leaves=most)
    if tree:
        text = f"{title}, as a decision tree\n" + "".join(f"  {line}\n" for line in tree_lines(tree, briefly=True))
        may_shrink = request.count == 1 and tree.leaves > _FEW_LEAVES
        smaller = "; --tree looks for a policy with a smaller tree" if may_shrink else ""
        text += "" if isinstance(policy, TreePolicy) else f"  (--rows 0 prints the table{smaller})\n"
    else:
        rows = _policy_table(policy, most, first, glimpse)
        text = f"{title}{', where it differs from policy 1' if first else ''}\n{rows}\n"
        if isinstance(policy, TreePolicy):
            text += "  Its decision tree is too large to show, and no policy with a small one was found.\n"
        elif not first and 0 < most < len(policy.choices):
            text += "  --html FILE draws it, and `pctlsynth export tree` writes its whole decision tree.\n"
            text += "  --tree looks for a policy with a small one.\n" if request.count == 1 else ""
    if request.most_modes or (request.options.any_memory and not first):
        text += f"\nMemory\n{_memory_table(policy, most, glimpse)}\n"
    elif len(policy.first_modes) > 1 or (first and first.first_modes != policy.first_modes):
        text += f"  the first mode is {first_mode_text(policy)}\n"
    return text + (f"\n{table(names.header, names.rows, _cut(len(names.rows), most, glimpse))}\n" if names.rows else "")


def short_tree(policy: Policy, rows: int, leaves: int) -> Tree[Decision] | None:
    """The tree that was asked for, or else a small one in place of a table with more than so many rows."""
    if isinstance(policy, TreePolicy):
        return policy.tree
    tree = tree_of(policy, leaves) if 0 < rows < len(policy.choices) else None
    return tree if tree and not tree.lists_states else None


def achievements(result: Result, most: int) -> tuple[list[str], list[list[str]]]:
    """The header and rows of a table with the values of so many policies side by side."""
    shown, times = result.achieved[:most], result.steps[:most]
    header = ["value"] if len(shown) == 1 else [f"policy {number}" for number in range(1, len(shown) + 1)]
    rows = [[bound, *(readable(values[bound]) for values in shown)] for bound in (shown[0] if shown else ())]
    if len(result.values) > 1:
        rows.insert(0, ["objective", *map(readable, result.values[: len(shown)])])
    if any(times):
        rows.append(["expected steps", *(show_steps(steps) if steps else "-" for steps in times)])
    return ["bound", *header], rows


def alternatives_text(result: Result, request: Request, most: int) -> str:
    """Compares the values of the policies. Each policy gets a row, since there may be many."""
    if len(result.policies) < 2:
        return ""
    header, rows = achievements(result, len(result.policies))
    columns = [["policy", *map(str, range(1, len(header)))], *rows]
    titles, *lines = zip(*columns, strict=True)
    text = f"The policies compared\n{table(titles, lines, most)}\n" if rows else ""
    if request.selection == "any" and not result.exhausted:
        text += "  These are the first that were found; --select diverse looks for policies that behave differently.\n"
    elif request.selection == "diverse":
        text += "  --html FILE shows them side by side.\n"
    return text


def _cut(total: int, most: int, glimpse: int) -> int:
    return glimpse if glimpse and total > most else most


def _policy_table(policy: Policy, most: int, first: Policy | None, glimpse: int) -> str:
    """The policy's choices or, given the `first` policy, those in which the two differ."""
    alignment = Alignment([policy, first] if first else [policy])
    if not len(keys := alignment.in_order(alignment.differing() if first else alignment.listed())):
        return "  the same choices as policy 1" if first else "  no choice matters"
    if first and 0 < most < len(keys):  # The rows that are cut off should be those that matter least.
        keys = alignment.likeliest_first(keys)
    header = [*(["mode"] if policy.memory else []), "state", "action", *(["in policy 1"] if first else [])]
    rows = [
        [*([mode or "-"] if policy.memory else []), state, *cells]
        for state, mode, cells in map(alignment.row, keys[: most or None].tolist())
    ]
    return table(header, rows, _cut(len(keys), most, glimpse), len(keys))


def _memory_table(policy: Policy, most: int, glimpse: int) -> str:
    changes = mode_changes(policy, most)
    if changes.is_counter and glimpse:
        return f"  {changes.summary}; they count the steps (--rows 0 prints the changes)"
    most = _cut(changes.total, most, glimpse)
    rows = f"\n{table(changes.header, changes.rows, most, changes.total)}" if changes.rows else ""
    return table([changes.summary], []) + rows


def values_table(
    values: Mapping[str, Value | Enclosure], formula: Formula, most: int, steps: Steps | None = None
) -> str:
    thresholds = {str(bound): bound.bound for bound in outermost_bounds(formula)}
    rows = [[bound, readable(value, thresholds.get(bound))] for bound, value in values.items()]
    lines = [table(["bound", "value"], rows, most)] if rows else []
    return "\n".join([*lines, *([f"  expected steps: {show_steps(steps)}"] if steps else [])])


def show_steps(steps: Steps) -> str:
    def about(count: float) -> str:
        return f"{count:.1f}".removesuffix(".0") if count < 1e6 else f"{count:.2g}"

    return about(steps.expected) + ("" if steps.round is None else f", and then {about(steps.round)} for each round")


def scope_words(scope: Scope | None, request: Request, mdp: Mdp) -> str:
    """Names the memory of the policies that a claim is about."""
    if scope == Scope.ANY_MEMORY:
        # Only for an average can an unbounded memory do better than all finite ones.
        asked = [request.formula, *([request.goal.query] if request.goal else [])]
        return "with any finite memory" if any(map(has_averages, asked)) else "with any memory"
    if modes := request.most_modes:
        return f"with at most {counted(modes, 'mode')}"
    return "with the given memory" if mdp.memory else "without memory"


def policies_meant(noun: str, scope: Scope | None, request: Request, mdp: Mdp) -> str:
    """The noun with all that a claim assumes, as in "deterministic policy without memory under the rules"."""
    kind = "deterministic " if request.options.deterministic else ""
    rules = " under the rules" if request.options.rules else ""
    return f"{kind}{noun} {scope_words(scope, request, mdp)}{rules}"


def optimal_among(scope: Scope | None, request: Request, mdp: Mdp) -> str:
    """Only the relaxation proves claims about any memory, and it ignores determinism and the rules."""
    if scope is not Scope.ANY_MEMORY and (request.options.deterministic or request.options.rules):
        return f"among {policies_meant('policies', scope, request, mdp)}"
    return scope_words(scope, request, mdp)


def mark(proof: object) -> str:
    """The remark to print after a claim, if its proof trusts a floating-point solver."""
    return " (numerical)" if proof == Proof.NUMERICAL else ""


def optimum_line(result: Result, request: Request, mdp: Mdp) -> str:
    if result.value is None or result.bound is None or not request.goal:
        return ""
    goal, claim = printable(str(request.goal)), optimum_claim(result, request, mdp)
    if result.attained:
        return f"{goal} = {readable(result.value)}, which is {claim}"
    return f"{goal}: this policy has {value_and_gap(result)}; {claim}"


def optimum_claim(result: Result, request: Request, mdp: Mdp) -> str:
    """What is proved about the optimum. If the value attains it, this begins with "optimal"."""
    assert request.goal
    trust = mark(result.bound_proof)
    if result.attained:
        return f"optimal {optimal_among(result.scope, request, mdp)}{trust}"
    if result.bound is not None and result.attained is False:
        policies = policies_meant("policies", result.scope, request, mdp)
        return f"{policies} come arbitrarily close to, but never attain, {readable(result.bound)}{trust}"
    if result.bound is None or (result.bound in (inf, -inf) and result.gap):
        return "how much better a policy can be is not known"
    # Rounded away from the value, the bound stays true.
    bound = readable(result.bound, rounding=ROUND_CEILING if request.goal.maximise else ROUND_FLOOR)
    return f"no {policies_meant('policy', result.scope, request, mdp)} beats {bound}{trust}"


def value_and_gap(result: Result) -> str:
    assert result.value is not None
    gap = result.gap or 0
    return readable(result.value) + (f", with a gap of {percent(gap)}" if 0 < gap < inf else "")


def curve(
    goals: Sequence[Goal], points: Sequence["TradeoffPoint"], request: Request, mdp: Mdp
) -> tuple[list[str], list[list[str]]]:
    """The header and rows of a trade-off."""

    def claim(point: "TradeoffPoint") -> str:
        if point.proof is None:
            return "not proved"
        return f"{'proved' if point.optimal else 'numerical'}, {optimal_among(point.scope, request, mdp)}"

    return [*map(str, goals), "optimal"], [[*map(readable, point.values), claim(point)] for point in points]


def count_line(listed: int, completions: int | None = None) -> str:
    """While the count goes on, there is no number of `completions`."""
    if completions is None:
        return f"at least {listed} policies"
    return f"{completions} deterministic policies over all states, {listed} over the states that matter"


def gap_caveat(gap: str) -> str:
    return gap and f"the policy leaves out states that matter, such as {printable(gap)}, and some completion fails"


def check_line(holds: bool, caveat: str) -> str:
    return ("holds" if holds else "does not hold") + (caveat and f": {caveat}")


def verdict_line(result: Result, request: Request, mdp: Mdp, found: int) -> str:
    kind = "deterministic " if request.options.deterministic else ""
    if result.verdict == "unknown":
        return f"unknown: {result.reason}"
    if result.verdict == "unsat":
        scope, rules = scope_words(result.scope, request, mdp), " and the rules" if request.options.rules else ""
        line = f"unsat ({result.proof}): no {kind}policy {scope} satisfies the formula{rules}"
        return f"{line}; {result.reason}" if result.reason else line
    policies = f"a {kind}policy that satisfies" if found == 1 else f"{found} {kind}policies that satisfy"
    line = f"sat ({result.verdict_proof}): found {policies} the formula"
    if (request.most_modes or request.options.any_memory) and result.policy and result.policy.memory:
        line += f", with {counted(len(result.policy.memory.modes), 'mode')}"
    if result.value is not None:
        line += f"; {'its' if found == 1 else 'the best'} value is {value_and_gap(result)}"
    if result.exhausted:
        return f"{line}; there is no other{'' if request.selection == 'any' else ' of this kind'}{mark(result.proof)}"
    if result.proof == "numerical" and result.bound_proof != Proof.NUMERICAL:
        line += "; it is the best of its kind (numerical)"
    if not result.reason:
        return line
    if result.reason.startswith(("--memory auto", 'memory="auto"')):  # This is advice, after a complete search.
        return f"{line}; {result.reason}"
    is_about_the_gap = result.gap and request.within is None
    return f"{line}; {'a better policy may exist' if is_about_the_gap else 'the search is incomplete'}: {result.reason}"
