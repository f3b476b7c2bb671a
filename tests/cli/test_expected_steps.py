"""`T` is the reward of 1 for each step, in a model that has no such reward."""

import json

import pytest

WALK = """module walk at : [0..3];
  [left] at=0 -> 0.5:(at'=1) + 0.5:true; [right] at=0 -> (at'=2); [on] at=2 -> 0.25:(at'=1) + 0.75:true;
  [back] at=1 -> (at'=0);
endmodule
"""


@pytest.mark.parametrize(
    ("command", "start", "text", "options"),
    [
        ("check", "at=0", "{}min=? [ F at=1 ]", ()),
        ("check", "at=0", "1 + {}max=? [ F at=1 ]", ()),
        ("check", "at<3", 'filter(max, {}min=? [ F at=1 ], "init")', ()),
        ("check", "at=0", "multi({}min=? [ F at=1 ], P>=0.5 [ X at=2 ])", ()),
        ("solve", "at=0", "{}<2 [ F at=1 ]", ()),
        ("solve", "at<3", "{}<=4 [ F at=1 ]", ("--memory", "last:1")),
        ("solve", "at=0", "{}max=? [ F (at=1 & (F at=0)) ]", ("--memory", "auto")),
        ("explain", "at=0", "{}<=1 [ F at=1 ]", ()),
    ],
)
def test_it_agrees_with_a_reward_of_one(tmp_path, ask, command, start, text, options):
    def answer(operator, rewards):
        (file := tmp_path / "walk.txt").write_text(f"{WALK} init {start} endinit {rewards}")
        status, result = ask(command, file, "--format", "prism", "-f", text.format(operator), *options)
        shown = {key: result.get(key) for key in ("verdict", "value", "holds", "thresholds")}
        return status, json.dumps(shown).replace("R<", "T<")

    assert answer("T", "") == answer("T", "rewards true : 8; endrewards") == answer("R", "rewards true : 1; endrewards")
