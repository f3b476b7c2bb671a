"""Times `pctlsynth check` and Storm's sound mode on one optimum of each case, and prints a Markdown table."""

import argparse
import json
import math

from cases import add_arguments, chosen, constants_of, model_of, number, words_of
from peers import storm_optimum_command
from processes import PCTLSYNTH, geometric_mean, measure


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    add_arguments(parser)
    parser.add_argument("--limit", type=float, default=120, help="seconds for one run")
    parser.add_argument("--repeats", type=int, default=1, help="report the median of so many runs")
    options = parser.parse_args()
    print("| model | constants | property | s | MB | Storm s | Storm MB | ratio |\n|" + "---|" * 8)
    ratios, disagreements = [], 0
    for case in chosen(options):
        with model_of(case, options) as model:
            ours = measure([*PCTLSYNTH, *words_of(case, model)], options.limit, options.repeats)
            storm = measure(storm_optimum_command(case, model), options.limit, options.repeats)
        agree = ours.status == storm.status == 0 and math.isclose(
            number(json.loads(ours.output)["value"]), float(storm.output.split()[-1]), rel_tol=1e-5
        )
        disagreements += not agree
        ratios.append(ours.seconds / storm.seconds)
        cells = [case["name"], constants_of(case), f"`{case['peer']}`".replace("|", r"\|")]
        cells += [cell for run in (ours, storm) for cell in (f"{run.seconds:.1f}", f"{run.megabytes:.0f}")]
        print(f"| {' | '.join(cells)} | {ratios[-1]:.1f}{'' if agree else ' NO AGREEMENT'} |", flush=True)
    print(f"\nour time over Storm's: {geometric_mean(ratios)}")
    return int(disagreements > 0)


if __name__ == "__main__":
    raise SystemExit(main())
