"""Claims, cores and values agree with trying every policy."""

from fractions import Fraction
from itertools import combinations, product

from hypothesis import given, settings
from hypothesis import strategies as st
from strategies import mdps, path_formulas, policies, state_formulas

from pyglue.api import explain
from pyglue.checker.checker import Checker
from pyglue.core.policy import Policy
from pyglue.limits import DEFAULT_LIMITS
from pyglue.logic.formulas import And, Comparison, Probability, ProbabilityQuery, conjuncts
from pyglue.logic.parser import parse_formula
from pyglue.questions.explanation.derivation import derive
from pyglue.runtime.progress import Progress

# Far more than these problems need, so that no result depends on the clock.
EFFORT = 600
# One explanation is dozens of searches.
FEWER = settings(max_examples=max(settings().max_examples // 5, 1))


def every_policy(mdp, *, deterministic):
    """One total policy for each support."""

    def supports(state):
        count = len(mdp.choices[state])
        sizes = [1] if deterministic else range(1, count + 1)
        return [dict.fromkeys(used, Fraction(1, size)) for size in sizes for used in combinations(range(count), size)]

    pairs = list(product(range(len(mdp.memory.modes) if mdp.memory else 1), range(len(mdp.choices))))
    return [
        Policy(mdp, mdp.memory, dict(zip(pairs, chosen, strict=True)))
        for chosen in product(*(supports(state) for _, state in pairs))
    ]


def assert_claims(mdp, formula, candidates, **options):
    winners = [policy for policy in candidates if Checker(policy).holds(formula)]
    explanation = explain(mdp, str(formula), effort=EFFORT, **options)
    assert explanation.verdict == ("sat" if winners else "unsat")
    if not winners:
        return
    users = {
        (mdp.names[state], winners[0].mode_name(mode), action): sum(place in w.choices[mode, state] for w in winners)
        for mode, state in winners[0].choices
        for place, (action, _) in enumerate(mdp.choices[state])
        if len(mdp.choices[state]) > 1
    }
    assert set(explanation.necessary) == {use for use, count in users.items() if count == len(winners)}
    assert set(explanation.forbidden) == {use for use, count in users.items() if count == 0}
    assert not explanation.claims.maybe_necessary + explanation.claims.maybe_forbidden


def values_of(path, candidates):
    return [Checker(policy).value(ProbabilityQuery(path)) for policy in candidates]


@FEWER
@given(mdps(max_actions=3), path_formulas(), st.integers(0, 2))
def test_claims_about_deterministic_policies(mdp, path, rank):
    candidates = every_policy(mdp, deterministic=True)
    best = sorted(set(values_of(path, candidates)))[-1 - rank :]
    assert_claims(mdp, Probability(Comparison.GE, best[0], path), candidates, deterministic=True)


@FEWER
@given(mdps(max_states=3, memory=True), state_formulas())
def test_claims_with_memory(mdp, formula):
    assert_claims(mdp, formula, every_policy(mdp, deterministic=True), deterministic=True)


@FEWER
@given(mdps(), path_formulas(nested=False), path_formulas(depth=1, nested=False))
def test_claims_about_randomised_policies(mdp, first, second):
    """Only the support decides a qualitative formula. Each path gets the rarest demand that can be met."""
    candidates = every_policy(mdp, deterministic=False)

    def rarest(path):
        values = values_of(path, candidates)
        demands = [(Comparison.GT, 0), (Comparison.LE, 0), (Comparison.GE, 1), (Comparison.LT, 1)]
        counts = {(c, bound): sum(c.holds(value, bound) for value in values) for c, bound in demands}
        comparison, bound = min((demand for demand in demands if counts[demand]), key=counts.get)
        return Probability(comparison, Fraction(bound), path)

    assert_claims(mdp, And((rarest(first), rarest(second))), candidates)


def _is_outer_threshold(one):
    return one.kind == "threshold" and not (one.inside or one.parts)


@settings(max_examples=settings().max_examples // 2)
@given(
    mdps(),
    st.sampled_from(['F<={} "a"', 'G<={} "a"', '"a" U<={} "b"', '"a" W<={} "b"', '"a" R<={} "b"', '!(F<={} "b")']),
    st.sampled_from(["{}", "!{}", "P>=1 [ G {} ]", "P<=0 [ X {} ]"]),
    st.sampled_from(["P>=0.9", "P>0.5", "P<=0.1", "P<0.5"]),
    st.integers(0, 3),
)
def test_a_repaired_deadline_is_the_nearest_that_can_be_met(mdp, path, around, bound, steps):
    checkers = list(map(Checker, every_policy(mdp, deterministic=True)))

    def text(deadline):
        return around.format(f"{bound} [ {path.format(deadline)} ]")

    met = [k for k in range(12) if any(checker.holds(parse_formula(text(k))) for checker in checkers)]
    if steps not in met:
        thresholds = explain(mdp, text(steps), effort=EFFORT, deterministic=True).conflict.thresholds
        (one,) = (one for one in thresholds if one.kind == "deadline")
        if useful := [k for k in met if k > 0]:
            assert one.value == min(useful, key=lambda k: abs(k - steps))
        else:
            assert one.value is None or one.value >= 12


@FEWER
@given(mdps(), st.lists(path_formulas(depth=1), min_size=2, max_size=3), st.data())
def test_cores_are_minimal_and_their_thresholds_optimal(mdp, paths, data):
    candidates = every_policy(mdp, deterministic=True)
    bounds = [
        Probability(
            data.draw(st.sampled_from(Comparison)), data.draw(st.sampled_from(values_of(path, candidates))), path
        )
        for path in paths * 2
    ]
    requirements = set(conjuncts(parse_formula(text := str(And(tuple(bounds))))))
    checkers = list(map(Checker, candidates))

    def meeting(formulas):
        return [checker for checker in checkers if all(map(checker.holds, formulas))]

    explanation = explain(mdp, text, effort=EFFORT, deterministic=True)
    assert explanation.verdict == ("sat" if meeting(requirements) else "unsat")
    if explanation.verdict == "unsat":
        core = set(map(parse_formula, explanation.core))
        assert core <= requirements and not meeting(core)
        assert explanation.conflict.minimal and all(meeting(core - {member}) for member in core)
        assert all(meeting([parse_formula(one.formula)]) for one in explanation.conflict.thresholds if one.formula)
        thresholds = [one for one in explanation.conflict.thresholds if _is_outer_threshold(one)]
        assert len(thresholds) == len(core)
        for threshold in thresholds:
            bound = parse_formula(threshold.requirement)
            assert threshold.suffices == bool(meeting(requirements - {bound}))
            rivals = meeting((requirements if threshold.suffices else core) - {bound})
            best = max if bound.comparison.is_lower_bound else min
            assert threshold.attained and threshold.value == best(checker.value(bound.query) for checker in rivals)


@FEWER
@given(mdps(), st.lists(path_formulas(depth=1), min_size=3, max_size=3), st.data())
def test_cores_of_qualitative_requirements_are_minimal(mdp, paths, data):
    demands = st.sampled_from(["P>0", "P<=0", "P>=1", "P<1"])
    a, b, c, d = (f"{data.draw(demands)} [ {path} ]" for path in [*paths, paths[0]])
    checkers = list(map(Checker, every_policy(mdp, deterministic=False)))

    def met(texts):
        return any(all(checker.holds(parse_formula(text)) for text in texts) for checker in checkers)

    requirements = [a, f'({b} | "a")', f"({c} => {b})", d]
    core = explain(mdp, " & ".join(requirements), effort=EFFORT).core
    assert (core is None) == met(requirements)
    assert core is None or (not met(core) and all(met(set(core) - {member}) for member in core))


@given(mdps(memory=True), path_formulas(), st.data())
def test_a_derivation_computes_the_probability_that_the_checker_does(mdp, path, data):
    checker = Checker(policy := data.draw(policies(mdp)))
    formula = Probability(Comparison.GE, Fraction(1, 2), path)
    root, *lines = derive(policy, checker, formula, DEFAULT_LIMITS, Progress()).lines
    assert root.value == 1
    assert all(line.value == 0 for line in lines if "FORCE" in line.rule or line.rule == "✗")
    for line in lines:
        if line.rule == "blocked":
            blocker = [root, *lines][int(line.remark.split()[-1]) - 1]
            assert (blocker.state, blocker.formulas, blocker.value) == (line.state, line.formulas, line.value)
    if root.rule == "P, P⊤" and 0 < (value := checker.value(formula.query)) < 1:
        assert lines[0].value in (value, 1 - value)
