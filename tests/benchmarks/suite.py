"""Times pctlsynth on a case file, side by side with Storm and PAYNT, and prints a Markdown table."""

import argparse
import json
import tempfile
from importlib.util import find_spec

from cases import add_arguments, chosen, model_of, words_of
from peers import paynt_command, storm_command, verdict_of
from processes import PCTLSYNTH, geometric_mean, measure

PHASES = ("building", "grounding", "bounds", "steering", "branching", "search", "programs", "checking")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    add_arguments(parser)
    parser.add_argument("--paynt", metavar="PYTHON", help="the Python of an environment that has PAYNT")
    parser.add_argument("--no-storm", action="store_true")
    parser.add_argument("--limit", type=float, default=60, help="seconds for one run")
    parser.add_argument("--repeats", type=int, default=1, help="report the median of so many runs")
    options = parser.parse_args()
    cases = chosen(options)
    header = ["case", "states", "verdict", "s", "MB", *PHASES, "Storm s", "PAYNT s"]
    print("| " + " | ".join(header) + " |\n|" + "---|" * len(header))
    results = [run_case(case, options) for case in cases]
    right = [ours for is_right, ours, _ in results if is_right]
    print(f"\n{len(right)} of {len(cases)} right, {sum(ours.seconds <= 10 for ours in right)} within 10 s")
    storm = [ours.seconds / peers["storm"] for _, ours, peers in results if "storm" in peers]
    paynt = [peers["paynt"] / ours.seconds for _, ours, peers in results if "paynt" in peers]
    print(f"our time over Storm's: {geometric_mean(storm)}")
    print(f"PAYNT's time over ours, a time-out counting as the limit: {geometric_mean(paynt)}")
    return int(len(right) < len(cases))


def run_case(case, options):
    with model_of(case, options) as model, tempfile.TemporaryDirectory() as folder:
        ours = measure([*PCTLSYNTH, *words_of(case, model)], options.limit, options.repeats)
        commands = {
            "storm": not options.no_storm and find_spec("stormpy") and storm_command(case, model),
            "paynt": options.paynt and paynt_command(case, model, options.paynt, folder),
        }
        runs = {peer: measure(one, options.limit, options.repeats) for peer, one in commands.items() if one}
    result = json.loads(ours.output or '{"verdict": "time-out", "stats": {"counts": {}, "seconds": {}}}')
    is_right, stats = result["verdict"] == case["verdict"], result["stats"]
    verdict = (
        result["verdict"]
        + (" WRONG" if not is_right and result["verdict"].endswith("sat") else "")
        + " (numerical)" * (result.get("proof") == "numerical")
    )
    cells = [case["name"], stats["counts"].get("states", ""), verdict, f"{ours.seconds:.1f}", f"{ours.megabytes:.0f}"]
    cells += [f"{stats['seconds'].get(phase, 0):.1f}" for phase in PHASES]
    agreeing = {
        peer: run.seconds for peer, run in runs.items() if run.timed_out or verdict_of(run.output) == case["verdict"]
    }
    cells += [_peer_cell(runs.get(peer), peer in agreeing) for peer in commands]
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)
    return is_right, ours, agreeing


def _peer_cell(run, agrees):
    if run is None:
        return ""
    return "time-out" if run.timed_out else f"{run.seconds:.1f}" + ("" if agrees else f" ({verdict_of(run.output)})")


if __name__ == "__main__":
    raise SystemExit(main())
