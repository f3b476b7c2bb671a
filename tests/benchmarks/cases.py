"""The case files of the benchmarks, and running a case in this process."""

import json
import tempfile
from contextlib import contextmanager
from fractions import Fraction
from pathlib import Path

EXAMPLES = Path(__file__).resolve().parents[2] / "examples"


def add_arguments(parser):
    parser.add_argument("cases", type=Path, nargs="+", help="a JSON object a line: name, file or model, formula, flags")
    parser.add_argument("models", type=Path, help="the folder of the files that the cases name")
    parser.add_argument("-k", default="", help="only the cases whose name contains this")


def chosen(options):
    cases = (json.loads(line) for file in options.cases for line in file.read_text().splitlines())
    return [case for case in cases if options.k in case["name"]]


@contextmanager
def model_of(case, options):
    """The path of its model. One that the case holds as text is written to a temporary folder."""
    with tempfile.TemporaryDirectory() as folder:
        if "model" in case:
            Path(folder, "model.lp").write_text(case["model"])
        paths = [home / case.get("file", "model.lp") for home in (Path(folder), options.models, EXAMPLES)]
        yield next(filter(Path.exists, paths), paths[1])


def words_of(case, model):
    """The arguments of `pctlsynth`."""
    formula = ["-f", case["formula"]] if "formula" in case else []
    return [case.get("command", "solve"), str(model), *formula, *case["flags"], "--json", "--stats"]


def constants_of(case):
    flags = case["flags"]
    return flags[flags.index("--const") + 1] if "--const" in flags else ""


def number(value):
    """A value of the JSON output as a float; for an enclosure, its lower end."""
    text = value["interval"][0] if isinstance(value, dict) else value
    return float(text if "inf" in text else Fraction(text))
