"""Values and bounds below zero, down to minus infinity, are printed and drawn."""

from fractions import Fraction
from math import inf
from types import SimpleNamespace

import pytest
from command import run

from pyglue.core.numbers import number_to_json
from pyglue.views.chart import chart_of

MODEL = """mdp module m s:[0..1]; [a] s=0 -> true; [b] s=0 -> (s'=1); [c] s=1 -> true; endmodule
label "g" = s=1; rewards "r" [a] true : 1; [b] true : -2; endrewards"""


@pytest.mark.parametrize("command", ["solve", "explain"])
def test_a_negative_least_cost(tmp_path, command):
    (model := tmp_path / "m.nm").write_text(MODEL)
    done = run(command, model, "--minimize", 'R=? [ F "g" ]', "--html", page := tmp_path / "page.html")
    assert done.returncode == 0
    assert "= -2, which is optimal" in done.stdout
    assert '<p class="number sat">-2</p>' in page.read_text()


def test_both_infinities_in_json():
    assert list(map(number_to_json, [inf, -inf, Fraction(-1, 2)])) == ["inf", "-inf", "-1/2"]


def test_a_chart_below_zero():
    values = [(-inf, Fraction(0)), (Fraction(-2), Fraction(-1)), (Fraction(-2), Fraction(-3))]
    chart = chart_of([SimpleNamespace(values=pair, optimal=True) for pair in values])
    assert [dot.number for dot in chart.dots] == [2, 3]
    assert chart.x_ticks[0][1] == "-2"
