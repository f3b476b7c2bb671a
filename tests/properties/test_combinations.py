"""Features that meet: solve, check, explain and the exports are held to each other and to brute force."""

import csv
import json
from fractions import Fraction
from random import Random

import brute_force
import pytest
from brute_force import QUERIES, deterministic_policies, reached, values
from combinations import SIZE, Combination
from command import run
from generated import distribution, seeds

import pyglue
from pyglue.logic.formulas import Atom

SECONDS = 5
"""For the searches that need not end."""


@pytest.mark.filterwarnings("ignore:the policy leaves out")
@seeds(quick=24, slow=60)
def test_features_that_meet(seed, tmp_path):
    case = Combination(Random(seed), tmp_path)
    print("pctlsynth solve", *(f"'{word}'" for word in case.arguments()), case.objective and str(case.objective[1]))
    require_agreement(case, pyglue.load_policy(given_policy(case), pyglue.load_model(case.file)), is_total=True)
    require_optima(case)
    try:
        answer, policy = (solved_by_command if case.random.random() < 0.3 else solved_in_python)(case)
    except pyglue.InputError as error:
        assert case.memory_sees_too_much and "observ" in str(error)
        return
    if answer["verdict"] == "unknown":
        assert not always_ends(case), answer
        pytest.skip(f"the search did not end: {answer['reason']}")
    winners = list(filter(case.holds, case.policies))
    if answer["verdict"] == "unsat":
        assert not winners
        assert answer["scope"] != "any memory" or not any(map(case.holds, case.brute_force("auto")[0]))
    else:
        assert winners or not always_ends(case) or not case.is_complete
        require_winner(case, behaviour(case, policy.to_json()), winners, answer)
        require_agreement(case, policy, is_total=False)
    if case.random.random() < 0.4:
        require_explanation(case, answer["verdict"], winners)


def require_optima(case):
    """Without a policy, each initial state has its own best one. These queries need no memory."""
    query, best = case.random.choice(QUERIES[:3]), case.random.choice([min, max])

    def options(_, state):
        return [(action, 0) for action in case.model.actions[state]]

    states, mdp = case.reachable(), pyglue.load_model(case.file)
    policies = deterministic_policies(case.model, states, 0, options, range(SIZE))
    table = [values(case.model, policy, query, states) for policy in policies]
    optima = {state: best(row[state] for row in table) for state in states}
    assert pyglue.check(mdp, f"filter(sum, P{best.__name__}=? [ {query.body} ])") == sum(optima.values())
    if case.start != "distribution":
        asked, threshold = (case.random.choice(list(among)) for among in (case.initial, optima.values()))
        formula = f'"at{asked}" => P{best.__name__}>={threshold} [ {query.body} ]'
        assert pyglue.check(mdp, formula) == (optima[asked] >= threshold), formula


def always_ends(case):
    return case.deterministic and case.memory_kind not in ("auto", "find:2")


def model_and_settings(case):
    is_given = case.memory_kind not in ("auto", "find:2")
    settings = {"deterministic": case.deterministic, "rules": case.rules or ()}
    settings |= {"auto": {"memory": "auto"}, "find:2": {"find_memory": 2}}.get(case.memory_kind, {})
    settings |= {} if always_ends(case) else {"time_limit": SECONDS}
    return pyglue.load_model(case.file, memory=case.memory if is_given else None), settings


def solved_in_python(case):
    mdp, settings = model_and_settings(case)
    objective = {case.objective[0]: str(case.objective[1])} if case.objective else {}
    result = pyglue.solve(mdp, case.formula, **objective, **settings)
    if result.policy and case.sight != list(range(SIZE)):
        require_run_on_observations(case, result.policy)
    return {name: getattr(result, name) for name in ("verdict", "scope", "reason", "value", "bound")}, result.policy


def require_run_on_observations(case, policy):
    exec(pyglue.export_policy(policy, "python"), exported := {})
    meant, random = behaviour(case, policy.to_json()), Random(0)
    for start in case.starts:
        act, state = exported["Controller"](seed=1), start
        for _ in range(8):
            mode, action = act.mode, act.observe(case.sight[state])
            assert (action, act.mode) in meant.outcomes(mode, state)
            state = random.choice(list(case.model.actions[state][action]))


def solved_by_command(case):
    words, file = case.arguments(), case.folder / "found.json"
    words += [f"--{case.objective[0]}", case.objective[1]] if case.objective else []
    words += [] if always_ends(case) else ["--time-limit", SECONDS]
    done = run("solve", *words, "--json", "-o", file)
    if done.returncode == 2:
        raise pyglue.InputError(done.stderr)
    answer = json.loads(done.stdout or "{}")
    assert done.returncode == {"sat": 0, "unsat": 20, "unknown": 3}.get(answer.get("verdict")), done.stderr
    if answer["verdict"] != "sat":
        return answer, None
    assert run("check", case.file, "-f", case.formula, "--policy", file).returncode == 0
    numbers = {name: text for name in ("value", "bound") if (text := answer.get(name))}
    answer |= {name: float(text) if "inf" in text else Fraction(text) for name, text in numbers.items()}
    return answer, pyglue.load_policy(file, pyglue.load_model(case.file))


def given_policy(case):
    """The file of a policy with two modes and a choice everywhere, which draws actions and modes."""
    random, modes = case.random, ["early", "late"]

    def choice(mode, state):
        options = [(action, after) for action in case.model.actions[state] for after in modes]
        draws = distribution(random, random.sample(options, random.choice([1, 1, 2])))
        actions = {action: str(sum(p for (one, _), p in draws.items() if one == action)) for action, _ in draws}
        listed = [{"action": action, "next": after, "probability": str(p)} for (action, after), p in draws.items()]
        return {"state": case.names[state], "mode": mode, "actions": actions, "draws": listed}

    start = {"early": "1/3", "late": "2/3"} if case.start == "distribution" and random.random() < 0.5 else "late"
    states = case.reachable() if case.is_prism else range(SIZE)
    choices = [choice(mode, state) for mode in modes for state in states]
    document = {"format": 2, "memory": {"modes": modes, "start": start, "delta": []}, "choices": choices}
    (file := case.folder / "given.json").write_text(json.dumps(document))
    return file


def behaviour(case, document):
    """What a policy file means, by docs/reference/policy-files.md."""
    memory = document["memory"] or {"start": None, "delta": []}
    changes = {(one["mode"], one["state"]): one["next"] for one in memory["delta"]}
    choices = {(one["mode"], one["state"]): one for one in document["choices"]}
    assert {state for _, state in [*changes, *choices]} <= set(case.names)

    def outcomes(mode, state):
        pair, enabled = (mode, case.names[state]), case.model.actions[state]
        choice = choices.get(pair, {"actions": dict.fromkeys(enabled, Fraction(1, len(enabled)))})
        if "draws" in choice:
            return {(draw["action"], draw["next"]): Fraction(draw["probability"]) for draw in choice["draws"]}
        return {(action, changes.get(pair, mode)): Fraction(p) for action, p in choice["actions"].items()}

    first = memory["start"] if isinstance(memory["start"], dict) else {memory["start"]: 1}
    return brute_force.Policy({mode: Fraction(p) for mode, p in first.items()}, outcomes)


def require_winner(case, found, winners, answer):
    assert case.holds(found)
    assert case.forbidden not in case.uses(found)
    pairs, by_sight = reached(case.model, found, case.starts), {}
    for mode, state in pairs:
        outcomes = found.outcomes(mode, state)
        assert by_sight.setdefault((mode, case.sight[state]), outcomes) == outcomes, "it sees a hidden state"
    most_modes = {"auto": len(pairs), "find:2": 2}.get(case.memory_kind, len(case.next_mode))
    assert len({mode for mode, _ in pairs}) <= most_modes
    if case.objective:
        way, query = case.objective
        worst, best = (min, max) if way == "maximize" else (max, min)
        rivals = [case.value(policy, query, worst) for policy in winners]
        assert answer["value"] == case.value(found, query, worst)
        assert answer["bound"] is None or answer["bound"] == best([answer["bound"], answer["value"], *rivals])
        if always_ends(case) and case.is_complete:
            assert answer["value"] == answer["bound"] == best(rivals)


def require_agreement(case, policy, is_total):
    """Of check, the policy file and the exports with the policy's own values."""
    mdp, meant = pyglue.load_model(case.file), behaviour(case, policy.to_json())
    policy.save(case.folder / "saved.json")
    loaded = pyglue.load_policy(case.folder / "saved.json", mdp)
    queries = QUERIES if is_total else [query for query, _, _ in case.bounds]
    for one in (policy, loaded):
        assert pyglue.check(mdp, case.formula, one) == case.holds(meant)
    if is_total:
        for query in case.random.sample(queries, 3):
            own, way = values(case.model, meant, query, case.reachable()), case.random.choice([min, max, sum])
            assert pyglue.check(mdp, f"filter({way.__name__}, {query})", policy) == way(own.values()), str(query)
        if case.random.random() < 0.2:
            assert pyglue.explain(mdp, case.formula, policy, effort=0.1, deterministic=True).holds == case.holds(meant)
    else:
        for query in QUERIES[:1] if case.filter is None else ():
            for state in case.initial:
                asked = f'filter(state, {query}, "at{state}")'
                assert outcome(mdp, asked, policy) == outcome(mdp, asked, loaded)
    require_tables(case, loaded, meant)
    for form in ("drn", "prism"):
        require_chain(case, loaded, meant, form, queries)


def outcome(mdp, asked, policy):
    """A value may depend on the states that the policy leaves out."""
    try:
        return pyglue.check(mdp, asked, policy)
    except pyglue.InputError as error:
        return str(error)


def require_tables(case, policy, meant):
    """The Python controller and the CSV file."""
    exec(pyglue.export_policy(policy, "python"), controller := {})
    assert controller["FIRST_MODES"] == pytest.approx(meant.first_modes)
    rows = list(csv.DictReader(pyglue.export_policy(policy, "csv").splitlines()))
    drawn = {cell(row, "next_mode"): Fraction(cell(row, "exact")) for row in rows if not row["state"]}
    assert not rows or (drawn or {cell(rows[0], "mode"): 1}) == meant.first_modes
    listed = {(one["mode"], one["state"]) for one in policy.to_json()["choices"]}
    for mode, state in reached(case.model, meant, case.initial):
        name, outcomes = case.names[state], meant.outcomes(mode, state)
        if (mode, name) in listed:
            run_by = {(action, after): p for action, p, after in controller["outcomes"](name, mode)}
            assert run_by == pytest.approx(outcomes)
            own = [row for row in rows if (row["state"], cell(row, "mode")) == (name, mode)]
            assert {(row["action"], cell(row, "next_mode")): Fraction(cell(row, "exact")) for row in own} == outcomes


def cell(row, column):
    return row.get(column, "").removeprefix("'") or None


def require_chain(case, policy, meant, form, queries):
    (file := case.folder / f"chain.{form}").write_text(pyglue.export_policy(policy, form))
    chain = pyglue.load_model(file)
    states, costs = range(len(chain.names)), chain.reward("cost")
    labels = {label: chain.states_where(Atom(label)) for label in [*chain.labels, "init"]}
    labels["init"] = labels.get("init_", labels["init"])
    model = brute_force.Model(
        [{"step": dict(chain.choices[state][0].successors)} for state in states],
        [{label for label in labels if state in labels[label]} for state in states],
        [costs.of_states[state] if costs.of_states else 0 for state in states],
        [{"step": costs[state][0] - (costs.of_states[state] if costs.of_states else 0)} for state in states],
    )
    starts = {chain.initial: 1} if case.start == "state" else model.actions[chain.initial]["step"]
    for query in case.random.sample(queries, min(len(queries), 3)):
        exported = values(model, brute_force.Policy({0: 1}, lambda *_: {("step", 0): 1}), query, starts)
        own = values(case.model, meant, query, case.initial)
        if case.start == "each":
            assert sorted(exported.values()) == sorted(own.values()), (form, str(query))
        else:
            mean = sum(p * own[state] for state, p in case.initial.items())
            assert sum(p * exported[state] for state, p in starts.items()) == mean, (form, str(query))


def require_explanation(case, verdict, winners):
    mdp, settings = model_and_settings(case)
    explanation = pyglue.explain(mdp, case.formula, effort=0.3, **settings)
    assert explanation.verdict == verdict or (explanation.verdict == "unknown" and not always_ends(case))
    assert explanation.holds is not False
    if case.memory_kind not in ("auto", "find:2"):
        for winner in winners:
            uses = {(case.names[state], action) for state, action in case.uses(winner)}
            assert all((use.state, use.action) in uses for use in explanation.necessary)
            assert case.memory or not any((use.state, use.action) in uses for use in explanation.forbidden)
