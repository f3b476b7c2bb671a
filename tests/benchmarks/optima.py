"""The value, the bound and the time of each optimisation or threshold, and Storm's time where a case names a `peer`."""

import argparse
import json

from cases import add_arguments, chosen, model_of, number, words_of
from peers import storm_optimum_command
from processes import PCTLSYNTH, measure


def figures(result):
    if "value" not in result:
        return f"{result.get('verdict', 'no answer')} | |"
    value, bound = number(result["value"]), number(result["bound"])
    return f"{value:.6g} | {bound:.6g} | {abs(value - bound) / abs(value):.2%}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    add_arguments(parser)
    parser.add_argument("--limit", type=float, default=300, help="seconds for one run")
    options = parser.parse_args()
    print("| case | value | bound | gap | s | MB |\n|---|---|---|---|---|---|")
    for case in chosen(options):
        with model_of(case, options) as model:
            run = measure([*PCTLSYNTH, *words_of(case, model)], options.limit)
            storm = measure(storm_optimum_command(case, model), options.limit) if "peer" in case else None
        result = {} if run.timed_out else json.loads(run.output)
        beside = f" Storm: {storm.seconds:.1f} s for {storm.output.strip()}" if storm else ""
        print(f"| {case['name']} | {figures(result)} | {run.seconds:.1f} | {run.megabytes:.0f} |{beside}", flush=True)


if __name__ == "__main__":
    main()
