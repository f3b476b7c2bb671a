"""A trade-off curve has its points at its corners, or where it bends most."""

import random
from fractions import Fraction
from itertools import pairwise

import pytest

import pyglue

MORE_OF_BOTH = ("max", 'R{"a"}=? [ C ]'), ("max", 'R{"b"}=? [ C ]')


def menu(tmp_path, offers):
    """One choice among pairs of rewards."""
    commands = "".join(f"[o{n}] !done -> (done'=true);\n" for n in range(len(offers)))
    rewards = "".join(
        f'rewards "{name}" '
        + "".join(f"[o{n}] true : {offer[side]}; " for n, offer in enumerate(offers))
        + "endrewards\n"
        for side, name in enumerate("ab")
    )
    file = tmp_path / "menu.nm"
    file.write_text(f"mdp\nmodule m\ndone : bool;\n{commands}[end] done -> true;\nendmodule\n{rewards}")
    return pyglue.load_model(file)


def values(*arguments, **keywords):
    return [point.values for point in pyglue.tradeoff(*arguments, **keywords)]


def test_the_only_knee_is_found_and_nothing_else(tmp_path):
    offers = [(12, 0), (11, 11), (0, 12)]
    points = pyglue.tradeoff(menu(tmp_path, offers), *MORE_OF_BOTH)
    assert [point.values for point in points] == offers and all(point.optimal for point in points)


def test_the_corner_that_most_changes_the_picture_comes_first(tmp_path):
    mdp = menu(tmp_path, [(100, 0), (99, 20), (90, 80), (40, 95), (0, 100)])
    assert values(mdp, *MORE_OF_BOTH, points=3) == [(100, 0), (90, 80), (0, 100)]
    assert values(mdp, *MORE_OF_BOTH, points=4) == [(100, 0), (90, 80), (40, 95), (0, 100)]


@pytest.mark.slow
def test_deterministic_points_below_the_convex_hull_are_found(tmp_path):
    offers = [(100, 0), (97, 2), (30, 30), (3, 60), (0, 100)]
    assert values(menu(tmp_path, [*offers, (20, 20)]), *MORE_OF_BOTH, deterministic=True) == offers


def test_a_small_probability_against_a_small_cost():
    moves = {"s": {"rush": {"bad": 1}, "walk": {"bad": "1/10", "ok": "9/10"}, "crawl": {"ok": 1}}}
    moves |= {end: {"stay": {end: 1}} for end in ("bad", "ok")}
    costs = {"time": {"s": {"rush": 1, "walk": 3, "crawl": 50}}}
    mdp = pyglue.mdp_from_dict(moves, "s", labels={"bad": ["bad"]}, rewards=costs)
    assert values(mdp, ("min", 'P=? [ F "bad" ]'), ("min", "R=? [ C ]")) == [(0, 50), (Fraction(1, 10), 3), (1, 1)]


@pytest.mark.parametrize("seed", range(4))
def test_no_offer_lies_beyond_the_curve_of_all_corners(tmp_path, seed):
    draw = random.Random(seed)
    offers = [(a := draw.randrange(30), 900 - a * a + draw.randrange(40)) for _ in range(8)]
    curve = values(menu(tmp_path, offers), *MORE_OF_BOTH, points=10)
    assert len(curve) > 2 and set(curve) <= set(offers)
    for (a, b), (c, d) in pairwise(curve):
        assert all((d - b) * (x - a) + (a - c) * (y - b) <= 0 for x, y in offers)
