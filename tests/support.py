"""What several test modules need."""

import json
from pathlib import Path

from pyglue.limits import DEFAULT_LIMITS, Limits
from pyglue.logic.nodes import Source
from pyglue.logic.parser import NO_CONSTANTS, Interpreter, is_query, parse_formula, parse_query
from pyglue.logic.properties import choose, read_entries
from pyglue.logic.reading import read

ROOT = Path(__file__).resolve().parent.parent
EXAMPLES = ROOT / "examples"


def load_cases(name):
    return [json.loads(line) for line in (ROOT / "tests" / "cases" / f"{name}.jsonl").read_text().splitlines()]


def select_property(text, name, constants=None, source="properties"):
    return choose(read_entries(text, source), name, source).parse(Interpreter(constants or {}, Limits()))


def parse_property(text, constants=NO_CONSTANTS, *, limits=DEFAULT_LIMITS, source="formula", direction=None):
    """A state formula or a query, whichever the text is."""
    if is_query(read(Source(text, source))):
        return parse_query(text, constants, limits=limits, source=source, direction=direction)
    return parse_formula(text, constants, limits=limits, source=source)
