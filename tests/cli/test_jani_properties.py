"""The properties inside a JANI model: a counter that climbs to 2, for 1 with the probability 1/2, or surely for 5."""

import json

import pytest

from pyglue.errors import InputError

pytestmark = pytest.mark.filterwarnings("ignore::pyglue.errors.InputWarning")


def op(left, name, right, **more):
    return {"op": name, "left": left, "right": right, **more}


def of(name, exp, **more):
    return {"op": name, "exp": exp, **{key.replace("_", "-"): value for key, value in more.items()}}


def initially(values, fun="values"):
    return {"op": "filter", "fun": fun, "values": values, "states": {"op": "initial"}}


def edge(price, *outcomes):
    destinations = [
        {
            "location": "l",
            "probability": {"exp": 1 / len(outcomes)},
            "assignments": [{"ref": "x", "value": op("x", "+", gain)}, {"ref": "price", "value": price}],
        }
        for gain in outcomes
    ]
    return {"location": "l", "guard": {"exp": op("x", "<", 2)}, "destinations": destinations}


@pytest.fixture
def model(tmp_path):
    def write(**properties):
        location = {"name": "l", "transient-values": [{"ref": "height", "value": op("x", "+", 1)}]}
        automaton = {"name": "A", "locations": [location], "initial-locations": ["l"]}
        transients = [
            {"name": name, "type": "real", "transient": True, "initial-value": 0} for name in ("price", "height")
        ]
        document = {
            "type": "mdp",
            "constants": [{"name": "F", "type": "int", "value": 2}],
            "variables": [{"name": "x", "type": "int", "initial-value": 0}, *transients],
            "automata": [automaton | {"edges": [edge(1, 0, 1), edge(5, 1)]}],
            "system": {"elements": [{"automaton": "A"}]},
            "properties": [{"name": name, "expression": expression} for name, expression in properties.items()],
        }
        (file := tmp_path / "counter.jani").write_text(json.dumps(document), encoding="utf-8-sig")
        return file

    return write


def multi(goal, opt, *bounds, kind="tradeoff"):
    return {"op": "Multi", "type": kind, "properties": [{"exp": goal, "opt": opt}, *({"exp": b} for b in bounds)]}


TOP = op("x", "=", 2)
PRICE = of("Emax", "price", accumulate=["steps"], reach=TOP)
SOON = of("Pmin", of("F", TOP, step_bounds={"upper": 2}))


def spent(exp="price", way="steps", **bounds):
    return {"exp": exp, "accumulate": [way], "bounds": {key.replace("_", "-"): end for key, end in bounds.items()}}


LONG_GOAL = TOP
for _ in range(300):
    LONG_GOAL = op(LONG_GOAL, "∧", op("x", "≠", -1))


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        (initially(of("Pmax", op(True, "U", LONG_GOAL)), "min"), "1"),
        (initially(of("Pmin", of("F", op("x", "≥", "F"), step_bounds={"upper": "F"}))), "1/4"),
        (initially(of("Pmin", of("F", TOP, step_bounds={"upper": 4, "upper-exclusive": True}))), "1/2"),
        (initially(of("Pmax", of("G", op("height", "<", 2), step_bounds={"lower": 2, "upper": 3}))), "1/8"),
        (initially(of("Pmax", op(op("x", "=", 0), "U", op("x", "=", 1), **{"step-bounds": {"lower": 2}}))), "1/2"),
        (initially(of("Pmax", op(op("x", "<", 2), "W", False))), "0"),
        (initially(op(of("Pmin", of("F", {"op": "deadlock"})), "≥", 1), "∀"), True),
        (initially(op(0.5, ">", of("Pmin", of("F", TOP))), "∃"), False),
        (initially(of("Emin", "price", accumulate=["steps"], reach=TOP)), "4"),
        (initially(of("Emax", "price", accumulate=["exit"], reach=TOP)), "0"),
        (initially(of("Emax", "height", accumulate=["exit"], reach=TOP)), "6"),
        (initially(of("Emax", "height", accumulate=["steps"], reach=TOP)), "0"),
        (initially(of("Emax", 1, accumulate=["steps"], reach=TOP)), "4"),
        (initially(of("Emax", op("price", "*", "price"), accumulate=["steps"], reach=TOP)), "50"),
        (initially(of("Emin", op("price", "+", "height"), accumulate=["steps", "exit"], reach=TOP)), "10"),
        (initially(of("Emax", 1, accumulate=["steps"])), "4"),
        (initially(of("Emax", "price", accumulate=["steps"], step_instant=1)), "5"),
        (initially(of("Emax", "x", accumulate=["steps"], step_instant=2)), "3"),
        (initially(of("Emax", "x", accumulate=["exit"], step_instant=2)), "1"),
        (initially(of("Emin", op("x", "*", "price"), accumulate=["steps"], step_instant=1)), "1/2"),
        (initially(of("-", of("Pmax", of("F", op(of("-", "x"), "=", -2))))), "-1"),
        (initially(multi(PRICE, "min", op(SOON, "≥", 1))), "10"),
        (initially(multi(SOON, "max", op(4, "≥", PRICE))), "1/4"),
        (initially(of("Emin", "height", step_instant=1)), "3/2"),
        (initially(of("Smin", TOP)), "1"),
        (initially(op(of("Smax", op(of("Pmax", of("F", op("x", "=", 0))), ">", 0)), "≤", 0), "∀"), True),
        (initially(of("Smax", "height")), "3"),
        (initially(of("Smin", op("x", "/", 4))), "1/2"),
        (initially(of("Smax", op("x", "+", "height"), accumulate=["exit"])), "5"),
        (initially(of("Smax", "height", accumulate=["steps"])), "0"),
        (initially(of("Pmax", of("F", TOP, reward_bounds=[spent(upper=3)]))), "1/2"),
        (initially(of("Pmax", of("F", TOP, reward_bounds=[spent(upper=3, upper_exclusive=True)]))), "1/4"),
        (initially(of("Pmax", of("F", TOP, reward_bounds=[spent(upper=6.5)], step_bounds={"upper": 2}))), "1/2"),
        (initially(of("Pmin", of("G", op("x", "<", 2), reward_bounds=[spent(lower="F", upper=2)]))), "3/4"),
        (initially(of("Pmax", of("F", TOP, reward_bounds=[spent(upper=9), spent("height", "exit", upper=3)]))), "1/2"),
    ],
)
def test_values(expression, expected, model, ask):
    result = ask("check", model(other=initially(True), it=expression), "--prop", "it")[1]
    assert result == {"holds" if isinstance(expected, bool) else "value": expected}


def test_all_are_run_and_the_unsupported_are_named(model, ask):
    bounded = of("F", TOP, time_bounds={"upper": 3})
    cheapest = of("Emin", "price", accumulate=["steps"], reach=TOP)
    file = model(sure=initially(of("∀", TOP)), bounded=initially(of("Pmax", bounded)), cost=initially(cheapest))
    status, result = ask("solve", file)
    sure, bounded, cost = result["properties"]
    assert (status, cost["value"], len(cost["policies"])) == (2, "4", 1)
    assert "properties[0].expression.values: the quantifier A" in sure["error"]
    assert "time bounds" in bounded["error"]
    assert ask("solve", file, "-f", "P>=1 [ F x=2 ]")[1]["verdict"] == "sat"
    with pytest.raises(InputError, match=r'(?s)no property named "price".*"cost"'):
        ask("solve", file, "--prop", "price")


@pytest.mark.parametrize(
    ("expression", "message"),
    [
        (multi(SOON, "max", kind="lexicographic"), "lexicographic is not supported"),
        (of("Smax", TOP, accumulate=["steps"]), "a condition cannot be accumulated"),
        (of("Pmax", of("F", TOP, reward_bounds=[spent(way="time", upper=1)])), "but not on time"),
        (of("Pmax", of("F", TOP, reward_bounds=[{"exp": "price", "bounds": {"upper": 1}}])), "needs accumulate"),
    ],
)
def test_a_refusal_names_its_cause(expression, message, model, ask):
    with pytest.raises(InputError, match=message):
        ask("check", model(it=initially(expression)))


def rewritten(file, **parts):
    file.write_text(json.dumps(json.loads(file.read_text("utf-8-sig")) | parts))
    return file


def test_a_system_without_elements_takes_no_step(model, ask):
    file = rewritten(model(it=initially(of("Emax", "price", accumulate=["steps"]))), system={"elements": []})
    assert ask("check", file)[1] == {"value": "0"}


def test_a_reward_is_read_after_all_edges_of_a_step(model, ask):
    def setting(name, value):
        end = {"location": "l", "assignments": [{"ref": name, "value": value}]}
        edges = [{"location": "l", "action": "go", "destinations": [end]}]
        return {"name": name.upper(), "locations": [{"name": "l"}], "initial-locations": ["l"], "edges": edges}

    def both(reward):
        return rewritten(
            model(it=initially(of("Emax", reward, accumulate=["steps"], step_instant=1))),
            actions=[{"name": "go"}],
            variables=[{"name": name, "type": "int", "initial-value": 1} for name in "xy"],
            automata=[setting("x", 3), setting("y", 5)],
            system={"elements": [{"automaton": "X"}, {"automaton": "Y"}], "syncs": [{"synchronise": ["go", "go"]}]},
        )

    assert ask("check", both(op("x", "+", op(2, "*", "y"))))[1] == {"value": "13"}
    with pytest.raises(InputError, match="weighted sum"):
        ask("check", both(of("-", op("x", "*", "y"))))
