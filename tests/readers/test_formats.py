"""A model's format is told by its content where its name does not tell."""

import json

import pytest

from pyglue import load_model
from pyglue.errors import InputError

pytestmark = pytest.mark.filterwarnings("ignore::pyglue.errors.InputWarning")
_EDGE = {"location": "a", "destinations": [{"location": "b"}]}
_AUTOMATON = {"name": "A", "locations": [{"name": "a"}, {"name": "b"}], "initial-locations": ["a"], "edges": [_EDGE]}
TWO_STATES = {
    "prism": "// trans(s,a,t,1)\nmodule m x : bool; [] true -> (x'=true); endmodule\ninit(!x) endinit",
    "jani": json.dumps({"type": "mdp", "automata": [_AUTOMATON], "system": {"elements": [{"automaton": "A"}]}}),
    "asp": "% module m ... endmodule\ninit(s). trans((s;t),a,t,1).",
    "drn": "// Exported\n@type: DTMC\n@nr_states\n2\n@model\nstate 0 init\naction 0\n1 : 1\nstate 1\naction 0\n1 : 1\n",
    "explicit": "dtmc\n0 1 1\n1 1 1\n",
}


@pytest.mark.parametrize("name", ["m.txt", "m", "m.mdp"])
@pytest.mark.parametrize("format", TWO_STATES)
def test_by_content(tmp_path, name, format):
    (file := tmp_path / name).write_text(TWO_STATES[format], encoding="utf-16")
    assert len(load_model(file).names) == 2


@pytest.mark.parametrize("format", TWO_STATES)
def test_a_given_format_overrules_the_name(load, format):
    assert len(load("m.pm" if format == "asp" else "m.lp", TWO_STATES[format], format=format).names) == 2


def test_what_cannot_be_told_is_refused(load):
    with pytest.raises(InputError, match=r"cannot tell .* --format"):
        load("m.txt", "Dear reader,")
    with pytest.raises(InputError, match=r"no model format xml.* prism"):
        load("m.nm", TWO_STATES["prism"], format="xml")
