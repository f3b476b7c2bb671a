"""The pictures of models whose actions are no moves."""

import pickle
from dataclasses import replace
from fractions import Fraction
from math import inf
from random import Random
from xml.etree import ElementTree

import pytest
from command import run
from markup import HOSTILE, Page
from support import EXAMPLES

from pyglue import InputError, Policy, Result, explain, export_policy, load_model, mdp_from_dict, solve
from pyglue.core.starts import starting_in
from pyglue.logic.parser import parse_formula
from pyglue.search.promises import promises
from pyglue.search.request import Request
from pyglue.views.conduct import rule_of_thumb, time_by_action
from pyglue.views.maps.grid import grid_of
from pyglue.views.maps.mosaic import Readings, action_mosaic, promise_mosaic
from pyglue.views.maps.palette import Palette
from pyglue.views.maps.runs import Runs
from pyglue.views.maps.traffic import has_moves
from pyglue.views.pages import result_page

MENDED = 'P>=1 [ G ("broken" => P>={} [ X !"broken" ]) ]'


def machine(work="work", mend="mend", suffix=""):
    """It wears out in four steps. Mending succeeds with 1/2, 3/4 or 1, by the crew. The day decides nothing."""
    states = [(day, wear, crew) for day in range(5) for wear in range(5) for crew in range(3)]

    def actions(day, wear, crew):
        def ahead(wear, share):
            return {((day + 1) % 5, wear, other): Fraction(share) / 3 for other in range(3) if share}

        luck = Fraction(2 + crew, 4)
        return {work: ahead(min(wear + 1, 4), 1), mend: ahead(wear, 1 - luck) | ahead(0, luck) if wear else ahead(0, 1)}

    mdp = mdp_from_dict({s: actions(*s) for s in states}, (0, 0, 0), {"broken": [s for s in states if s[1] == 4]})
    values = zip(*(map(int, name[1:-1].split(",")) for name in mdp.names), strict=True)
    return replace(
        mdp, variables={name + suffix: list(own) for name, own in zip(("day", "wear", "crew"), values, strict=True)}
    )


def mending(mdp, when=lambda day, wear, crew: wear == 4):
    states = enumerate(zip(*mdp.variables.values(), strict=True))
    return Policy(mdp, None, {(0, state): {int(when(*values)): Fraction(1)} for state, values in states})


def page_of(*policies, formula="true"):
    return result_page(policies[0].mdp, Request(formula=parse_formula(formula)), Result("sat", policies=list(policies)))


def mosaic_of(policy):
    runs = [Runs(policy)]
    return action_mosaic(runs, Palette(runs), (), [], "")


def test_the_axes_are_the_variables_that_decide():
    mosaic = mosaic_of(mending(machine(), lambda day, wear, crew: wear + crew >= 4))
    assert (mosaic.sheet.x.name, mosaic.sheet.y.name, mosaic.sheet.shape) == ("wear", "crew", (1, 3, 5))
    for cell, tile in mosaic.tiles.items():
        assert [key.name for key, _ in tile.parts] == ["mend" if sum(divmod(cell, 5)) >= 4 else "work"]


def test_a_third_variable_that_decides_gets_panels():
    sheet = mosaic_of(mending(machine(), lambda day, wear, crew: wear == 4 or (day + wear + crew) % 3 == 0)).sheet
    assert (sheet.panels.name, sheet.shape, sheet.hidden) == ("crew", (3, 5, 5), [])


def test_the_shares_of_time_are_those_of_the_long_run():
    runs = Runs(mending(machine()))
    shares = {key.name: share for key, share in time_by_action(runs, Palette([runs]))}
    assert shares == pytest.approx({"work": 3 / 4, "mend": 1 / 4})  # Four steps of work, and 4/3 of mending.


def test_each_action_has_letters_of_its_own():
    for names, letters in [(("rest", "reduce"), ["rs", "rd"]), (("a", "ab"), ["a", "ab"]), (("+", "-"), ["1", "2"])]:
        assert [key.letters for key in Palette([Runs(mending(machine(*names)))]).keys] == letters


def test_a_short_tree_says_how_many_steps_follow_it():
    policy = mending(mdp := machine())
    coin = {0: Fraction(1, 5), 1: Fraction(4, 5)}
    policy = replace(policy, choices=dict(policy.choices) | {(0, s): coin for s in mdp.labels["broken"]})
    tree, share = rule_of_thumb(Runs(policy))
    assert tree.leaves == 2 and share == pytest.approx((4 + 4 / 3) / (4 + 5 / 3))


def test_a_promise_is_shaded_by_its_slack():
    policy = mending(machine())
    (tight,), (loose,) = (promises(policy, parse_formula(MENDED.format(bound))) for bound in (0.5, 0.1))
    mosaic = promise_mosaic(policy, Readings.of(tight), ())
    assert {tile.parts[0][0].letters for tile in mosaic.tiles.values()} == {".5", ".75", "1"}
    assert [tile.parts[0][0].letters for tile in mosaic.tiles.values() if tile.is_framed] == [".5"]
    assert {policy.mdp.variables["crew"][state] for _, state in Readings.of(tight).tight} == {0}
    assert Readings.of(loose).tight == [] and "Wherever it is triggered, wear=4." in mosaic.notes


@pytest.mark.parametrize(("threshold", "value", "shown"), [(1, 0.9996, "<1"), (0.95, 0.9496, "<0.95")])
def test_a_value_just_below_its_threshold_is_not_rounded_up_to_it(threshold, value, shown):
    (promise,) = promises(policy := mending(machine()), parse_formula(MENDED.format(threshold)))
    mosaic = promise_mosaic(policy, Readings.of(replace(promise, values=dict.fromkeys(promise.values, value))), ())
    assert {tile.parts[0][0].letters for tile in mosaic.tiles.values()} == {key.name for key in mosaic.keys} == {shown}


def test_the_page_has_what_an_operator_looks_at_and_is_the_same_each_time():
    html = page_of(policy := mending(machine()), formula=MENDED.format(0.5))
    page = Page(html)
    assert "0.5 at worst" in page.text and "25% of the steps" in page.text and "if wear <= 3: work" in page.text
    assert (page.count("svg", "mosaic"), page.count("g", "run"), page.count("g", "state")) == (2, 3, 0)
    assert page.count("rect", "trigger") and html == page_of(policy, formula=MENDED.format(0.5))


def test_alternatives_get_a_panel_each():
    page = Page(page_of(mending(mdp := machine()), mending(mdp, lambda day, wear, crew: wear >= 2)))
    assert page.count("g", "panel") == 2 and "Simulated runs, for policy 1" in page.text


def test_names_stay_text():
    policy = mending(machine(f"w{HOSTILE}", "\x00<b>", HOSTILE))
    for html in (page_of(policy, formula=MENDED.format(0.5)), policy._repr_html_()):
        assert Page(html).is_inert() and "\x00" not in html and "\\x00<b>" in Page(html).text
    assert f"wear{HOSTILE}" in ElementTree.fromstring(export_policy(policy, "map")).itertext()


def test_after_unsat_the_page_shows_the_place_of_the_trouble():
    mdp, formula = machine(), MENDED.format(0.6)
    result = solve(mdp, f'{formula} & P>0 [ F "broken" ]')
    page = Page(result.html())
    assert result.verdict == "unsat" and "triggered in 5 states in which no policy meets it" in page.text
    assert page.count("section", "trouble") == 1 and page.text.count("5 of 5 states") == 1


def test_an_explanation_shows_it_too():
    formula = f'{MENDED.format(0.6)} & P>0 [ F "broken" ]'
    assert Page(explain(machine(), formula, effort=1).html()).count("section", "trouble") == 1


def test_a_map_of_only_the_worst_states_says_so(monkeypatch):
    monkeypatch.setattr("pyglue.questions.explanation.repairs._MOST_BREACHES", 2)
    text = Page(explain(machine(), f'{MENDED.format(0.6)} & P>0 [ F "broken" ]', effort=1).html()).text
    assert "in the worst 2 of 5 states" in text and "Only the worst 2 are listed and drawn." in text


def test_only_moves_get_arrows():
    assert not has_moves(grid_of(load_model(EXAMPLES / "queues.nm")))
    assert not has_moves(grid_of(load_model(EXAMPLES / "pumps.nm"), "a,b"))
    assert not has_moves(grid_of(machine(), "wear,crew"))
    assert has_moves(grid_of(load_model(EXAMPLES / "lake.nm")))


def test_a_result_has_the_page_of_the_command(tmp_path):
    model, goal, path = EXAMPLES / "fork.lp", 'P=? [ F "a" ]', tmp_path / "page.html"
    assert run("solve", model, "--maximize", goal, "--html", path).returncode == 0
    result = solve(load_model(model), maximize=goal)
    assert result.html() == pickle.loads(pickle.dumps(result)).html() == path.read_text(encoding="utf-8")
    assert "This is optimal" in result.html()
    with pytest.raises(InputError, match="only a result of solve"):
        Result().html()


def test_a_wide_gap_is_not_green():
    result = solve(load_model(EXAMPLES / "fork.lp"), maximize='P=? [ F "a" ]')
    page = Page(replace(result, value=Fraction(1, 2), bound=Fraction(3, 4), attained=None).html())
    assert "The gap is 50%" in page.text and page.count(of_class="sat") == 0
    assert "is not known" in replace(result, bound=inf, attained=None).html()


def test_a_result_takes_the_axes():
    result = solve(machine(), MENDED.format(0.5))
    assert "A map over crew and day" in result.html("crew,day")
    with pytest.raises(InputError, match="no variable dy") as error:
        result.html("crew,dy")
    assert "--map" not in str(error.value)


def test_a_policy_that_decides_nothing_has_a_page_but_no_map():
    policy = Policy(machine(), None, {})
    assert "No choice matters" in page_of(policy) and not Page(page_of(policy)).count("svg")
    with pytest.raises(InputError, match="nothing to show"):
        export_policy(policy, "map")


def test_actions_beyond_the_colours_share_a_key_and_the_added_start_is_no_step():
    mdp = mdp_from_dict({(s,): {f"to {s + 1}": {((s + 1) % 50,): 1}} for s in range(50)}, (0,))
    runs = Runs(Policy(starting_in(mdp, [0, 1]), None, {}))
    shares = time_by_action(runs, Palette([runs]))
    assert (len(shares), shares[-1][0].name, shares[-1][1]) == (10, "other actions", pytest.approx(41 / 50))
    nodes, actions = runs.sample(5, Random(0))
    assert (len(nodes), len(actions)) == (6, 5) and runs.chain.states[nodes[0]] in (0, 1)


def test_a_broken_promise_is_red_only_if_it_breaks_the_formula():
    mdp, formula = load_model(EXAMPLES / "temperature.lp"), 'P>={} [ G ("above30" => P>=0.5 [ F G "below24" ]) ]'
    result = solve(mdp, formula.format(0.6))
    assert "which the formula allows" in result.html() and not Page(result.html()).count(of_class="unsat")
    assert Page(explain(mdp, formula.format(0.7), result.policy, effort=1).html()).count("p", "unsat") == 1
