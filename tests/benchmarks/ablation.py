"""Leaves out each proposer in turn, and prints a Markdown table of what is lost. It compares work, not time.

A case is only run again without a proposer that was asked in it and proposed something.
"""

import argparse
import json
import sys
from collections import Counter

from cases import add_arguments, chosen, model_of, words_of
from processes import measure

from pyglue.search.steering.proposers import PROPOSERS

WITHOUT = """
import sys
from pyglue.cli.main import main
from pyglue.search.steering.proposers import PROPOSERS
PROPOSERS[:] = [proposer for proposer in PROPOSERS if proposer.name != sys.argv[1]]
sys.exit(main(sys.argv[2:]))
"""
"""The command's working process is a fork, and so has the shortened list too."""


def outcome(case, options, left_out=""):
    """The JSON of the command, or None if it gave no verdict within the limit."""
    with model_of(case, options) as model:
        run = measure([sys.executable, "-c", WITHOUT, left_out, *words_of(case, model)], options.limit)
    result = json.loads(run.output or "{}")
    return result if result.get("verdict") in ("sat", "unsat") else None


def work(result):
    return result["stats"]["work"]["total"]


def steps(result):
    return float(next(filter(None, result.get("steps", ())), {"expected": 0})["expected"])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    add_arguments(parser)
    parser.add_argument("--limit", type=float, default=30, help="seconds for one run")
    options = parser.parse_args()
    solved = [(case, result) for case in chosen(options) if (result := outcome(case, options))]
    wins = Counter(result["stats"]["found_by"] for _, result in solved)
    print("| without | cases that it found | proposed in | undecided | twice the steps | work with, s | without, s |")
    print("|---|---|---|---|---|---|---|")
    for name in (proposer.name for proposer in PROPOSERS):
        own = [(case, result) for case, result in solved if f"proposals by {name}" in result["stats"]["counts"]]
        pairs = [(result, outcome(case, options, name)) for case, result in own]
        decided = [(before, after) for before, after in pairs if after]
        cells = [name, wins.pop(name, 0), len(own), len(own) - len(decided)]
        cells.append(sum(steps(after) > 2 * steps(before) for before, after in decided))
        cells += [f"{sum(work(pair[side]) for pair in decided):.1f}" for side in (0, 1)]
        print("| " + " | ".join(map(str, cells)) + " |", flush=True)
    print("\nThe others: " + ", ".join(f"{name or 'refuted'} {count}" for name, count in wins.most_common()))


if __name__ == "__main__":
    main()
