"""Filters, several initial states and `multi` against Storm, on chains and on MDPs."""

import re
from fractions import Fraction
from math import inf
from random import Random

import pytest
from generated import LITERALS, path, seeded, sparse

import pyglue
from pyglue.limits import DEFAULT_LIMITS
from pyglue.logic.parser import Interpreter
from pyglue.logic.queries import read_property
from pyglue.questions.evaluation import Evaluation
from pyglue.runtime.progress import Progress

stormpy = pytest.importorskip("stormpy")

KINDS = pytest.mark.parametrize("is_chain", [True, False], ids=["chain", "mdp"])
TOLERANCE = Fraction(1, 1000)
"""Storm approximates the optimum of a `multi` to 1e-4."""


class Both:
    """One random model, as we and as Storm read it. States 0, 1 and 2 are initial if there are several."""

    def __init__(self, random, is_chain, folder, initial="s=0", size=None):
        model = sparse(random, size or random.randint(6, 12))
        rows = [
            (s, a, row) for s, own in model.transitions.items() for a, row in list(own.items())[: 1 if is_chain else 3]
        ]
        lines = ["mdp", "module m", f"s : [0..{len(model.transitions)}];"]
        lines += (f"[{a}] s={s} -> " + " + ".join(f"{p}:(s'={t})" for t, p in row.items()) + ";" for s, a, row in rows)
        lines += ["endmodule", f"init {initial} endinit", 'rewards "cost"']
        lines += (f"[{a}] s={s} : {model.rewards['cost'][s][a]};" for s, a, _ in rows if a != "stay")
        lines += ["s=1 & !(" + " | ".join(f"s={s}" for s in model.labels["end"]) + ") : 2;", "endrewards"]
        lines += (f'label "{name}" = {" | ".join(f"s={s}" for s in own)};' for name, own in model.labels.items())
        (file := folder.getbasetemp() / "both.nm").write_text("\n".join(lines))
        self.file, self.mdp, self.program = file, pyglue.load_model(file), stormpy.parse_prism_program(str(file))

    def ours(self, text):
        evaluation = Evaluation(self.mdp, None, DEFAULT_LIMITS, Progress(lambda _: None), as_prism=True)
        return evaluation.answer(read_property(text, Interpreter({}, DEFAULT_LIMITS)))

    def storms(self, text, where="true"):
        """The exact results in the reachable states that meet a condition."""
        asked, condition = stormpy.parse_properties(f"{text}; Pmax=? [ F<=0 ({where}) ]", self.program)
        options = stormpy.BuilderOptions(build_full=True)
        built = stormpy.build_model[stormpy.Rational](self.program, options=options)
        results = [
            stormpy.model_checking(built, one, environment=stormpy.environments.exact()) for one in (asked, condition)
        ]
        values = [results[0].get_value(state) for state in range(built.nr_states) if results[1].get_value(state) == 1]
        return [
            value if isinstance(value, bool) else inf if "inf" in str(value) else Fraction(str(value))
            for value in values
        ]

    def storms_from(self, state, text):
        (file := self.file.with_name("restarted.nm")).write_text(
            re.sub("init .* endinit", f"init s={state} endinit", self.file.read_text())
        )
        return self.storms_at_the_start(text, stormpy.parse_prism_program(str(file)))

    def storms_at_the_start(self, text, program=None):
        asked = stormpy.parse_properties(text, program := program or self.program)
        built = stormpy.build_model[stormpy.Rational](program, asked)
        result = stormpy.model_checking(
            built, asked[0], only_initial_states=True, environment=stormpy.environments.exact()
        )
        return Fraction(str(result.get_value(built.initial_states[0])))


def query(random):
    """Its head, and its brackets."""
    a, b, k = random.choice(LITERALS), random.choice(LITERALS), random.randint(1, 4)
    paths = [f"F {a}", f"{a} U {b}", f"{a} U<={k} {b}", f"G {a}", f"X {a}", f"(F {a}) & (F {b})", path(random, 2)]
    goals = ['F "end"', f'F ({a} | "end")', f"F {a}", f"C<={k}", f"I={k}", "C"]
    head, choices = random.choice([("P", paths), ('R{"cost"}', goals)])
    return head, f"[ {random.choice(choices)} ]"


@KINDS
@seeded
def test_a_filter_folds_the_values_of_all_states(tmp_path_factory, is_chain, seed):
    random = Random(f"filter {is_chain} {seed}")
    both = Both(random, is_chain, tmp_path_factory, random.choice(["s=0", "s<3"]))
    for _ in range(4):
        (head, brackets), end = query(random), random.choice(["min", "max"])
        asked, where = f"{head}{end}=? {brackets}", random.choice(["true", '!"end" | "init"', '"init"'])
        values = both.storms(asked, where)
        folds = {"min": min(values), "max": max(values), "sum": sum(values), "avg": sum(values) / len(values)}
        for name in random.sample(list(folds), 2):
            assert both.ours(f"filter({name}, {asked}, {where})") == folds[name]
        threshold = random.choice([0, 1, *(value for value in values if value != inf)])
        comparison = random.choice([">=", ">"] if end == "min" else ["<=", "<"])
        truths = [
            (value > threshold) == (end == "min") if value != threshold else "=" in comparison for value in values
        ]
        bound = f"{head}{comparison}{threshold} {brackets}"
        folds = {"count": sum(truths), "forall": all(truths), "exists": any(truths)}
        for name in {"count", random.choice(list(folds))}:
            assert both.ours(f"filter({name}, {bound}, {where})") == folds[name]
        if where == '"init"':
            assert both.ours(bound) == all(truths)


@KINDS
@pytest.mark.parametrize("form", ["share", "mean", "budget"])
@seeded
def test_averages_and_reward_bounds_in_all_states(tmp_path_factory, is_chain, form, seed):
    random = Random(f"{form} {is_chain} {seed}")
    both = Both(random, is_chain, tmp_path_factory, random.choice(["s=0", "s<3"]))
    (a, b), end = random.sample(LITERALS, 2), random.choice(["min", "max"])
    bound = f'{{"cost"}}{random.choice(["<=", "<", ">=", ">"])}{random.randint(1, 6)}{random.choice(["", ",steps<=4"])}'
    # Storm has no lower bound on a U, and can give 1 for a U whose start meets neither side.
    head, brackets = {
        "share": ("LRA", random.choice([a, f"{a} | P>=1/2 [ X {b} ]"])),
        "mean": ('R{"cost"}', "LRA"),
        "budget": ("P", f"{'F' if '>' in bound else f'({b} | s<3) U'}{bound} {a}"),
    }[form]
    asked = f"{head}{end}=? [ {brackets} ]"
    if form == "budget":  # Storm answers only for one initial state.
        states = [state for state in range(3) if both.ours(f"filter(exists, s={state})")]
        values = [both.storms_from(state, asked) for state in states]
        where = "s<3"
    else:
        values, where = both.storms(asked), "true"
    assert both.ours(f"filter(sum, {asked}, {where})") == sum(values)
    threshold = random.choice(values)
    met = sum(value >= threshold if end == "min" else value <= threshold for value in values)
    assert both.ours(f"filter(count, {head}{'>=' if end == 'min' else '<='}{threshold} [ {brackets} ], {where})") == met


@pytest.mark.parametrize("asked", ['Pmax=? [ F<=25 "a" ]', "Rmin=? [ C<=25 ]"])
def test_a_long_countdown_gives_the_values_of_all_states(tmp_path_factory, asked):
    both = Both(Random(1), False, tmp_path_factory, size=80)
    assert both.ours(f"filter(sum, {asked})") == sum(both.storms(asked))


@KINDS
@seeded
def test_a_nested_bound_speaks_of_all_policies(tmp_path_factory, is_chain, seed):
    random = Random(f"nested {is_chain} {seed}")
    both = Both(random, is_chain, tmp_path_factory)
    a, b = random.sample(LITERALS, 2)
    inner = (
        f"P{random.choice(['>0', '>=1', '<1', '<=0', '>=1/3', '<1/2'])} [ {random.choice([f'F {a}', f'{a} U {b}'])} ]"
    )
    asked = f"P{random.choice(['min', 'max'])}=? [ {random.choice(['F', 'X', 'F<=2'])} ({inner} & {b}) ]"
    assert [both.ours(asked)] == both.storms(asked, '"init"')


@KINDS
@seeded
def test_multi(tmp_path_factory, is_chain, seed):
    random = Random(f"multi {is_chain} {seed}")
    both = Both(random, is_chain, tmp_path_factory)

    def objective(label):
        k = random.randint(1, 4)
        paths = [f'F "{label}"', f'F<={k} "{label}"', f'G !"{label}"', f'!"end" U "{label}"']
        head, choices = random.choice([("P", paths), ("P", paths), ('R{"cost"}', [f"C<={k}"])])
        return head, random.choice(["min", "max"]), f"[ {random.choice(choices)} ]"

    def bound(head, end, brackets, threshold):
        threshold = min(max(threshold, 0), 1) if head == "P" else threshold
        return f"{head}{'>=' if end == 'max' else '<='}{float(threshold):.6f} {brackets}"

    (head, end, brackets), other = objective("a"), objective("b")
    low, high = (both.storms(f"{other[0]}{one}=? {other[2]}", '"init"')[0] for one in ("min", "max"))
    slack = TOLERANCE * (1 if other[1] == "min" else -1)
    constraint = bound(*other, low + (high - low) * Fraction(random.randint(1, 9), 10) + slack)
    asked = f"multi({head}{end}=? {brackets}, {constraint})"
    value = both.ours(asked)
    if low == high:  # Every policy meets the constraint.
        assert [value] == both.storms(f"{head}{end}=? {brackets}", '"init"')
    else:
        assert abs(value - both.storms_at_the_start(asked)) <= TOLERANCE
    assert both.ours(f"multi({head}{'>=' if end == 'max' else '<='}{value} {brackets}, {constraint})") is True
    assert both.ours(f"multi({head}{'>' if end == 'max' else '<'}{value} {brackets}, {constraint})") is False
