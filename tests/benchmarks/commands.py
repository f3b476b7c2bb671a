"""Times single commands of the kind that users type, and prints a Markdown table."""

import argparse
import os
import shlex
import tempfile
from pathlib import Path

from cases import EXAMPLES
from processes import PCTLSYNTH, measure

STORM = """'P>=1 [ (storm => P>=0.95 [ F<={} "shelter" ]) U "site" ]'"""
FLOOR = "floor.nm -c N=10,WEAR=10"
LARGE_FLOOR = "floor.nm -c N=300,WEAR=1"
COMMANDS = {
    """solve paper.lp -f 'P>=0.3 [ F G "a" ]'""": "sat (exact)",
    f"solve rover.nm -f {STORM.format(6)} --html page.html": "sat (exact)",
    f"explain rover.nm -f {STORM.format(5)}": "P>=0.9185",
    """solve holes.nm -c N=30 -f 'P>=0.9 [ F "far" ]' --tree""": "decision tree",
    """explain holes.nm -c N=100 -f 'P>=0.9 [ F "far" ]' --why x=5,y=6""": "Why",
    f"""solve {FLOOR} -f 'P>=0.8 [ F "parcel" ]' -n 3 --select diverse""": "3 policies",
    f"""tradeoff {FLOOR} --maximize 'P=? [ F "parcel" ]' --minimize 'R=? [ F ("parcel" | broken) ]'""": "proved",
    """solve warehouse.lp -f 'P>=0.9 [ !"pit" U "dock" ]' -n 1000""": "1000 policies",
    """solve lake.nm --maximize 'P=? [ F<=100 "goal" ]'""": "~0.7402",
    f"""solve {LARGE_FLOOR} --maximize 'P=? [ F "lab" ]' -o policy.json""": "sat (exact)",
    f"""check {LARGE_FLOOR} -f 'P>=0.5 [ F "lab" ]' --policy policy.json""": "holds",
    """solve coin2.nm -c K=2 --maximize 'P=? [ F "finished" & !"agree" ]'""": "13/120",
    """solve csma2_2.nm --minimize 'R{"time"}=? [ F "all_delivered" ]'""": "= ~67, which is optimal",
    "solve resource-gathering.pm -c B=200,GOLD_TO_COLLECT=15,GEM_TO_COLLECT=15 --memory auto "
    """--maximize 'P=? [ F<=200 "success" ]'""": "0.808",
}
"""Each with something that it has to print. A later one may read what an earlier one wrote."""


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", type=Path, help="the folder of the models that are not among the examples")
    parser.add_argument("-k", default="", help="only the commands that contain this")
    parser.add_argument("--limit", type=float, default=120, help="seconds for one run")
    parser.add_argument("--repeats", type=int, default=1, help="report the median of so many runs")
    options = parser.parse_args()
    models = {file.name: file for folder in (options.models.resolve(), EXAMPLES) for file in folder.iterdir()}
    failures = 0
    print("| `pctlsynth` | s | MB |\n|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        for text in (text for text in COMMANDS if options.k in text):
            words = [models.get(word, word) for word in shlex.split(text)]
            run = measure([*PCTLSYNTH, *words], options.limit, options.repeats)
            failures += (failed := run.timed_out or COMMANDS[text] not in run.output)
            shown = text.replace("|", r"\|")
            print(f"| `{shown}` | {run.seconds:.1f}{' FAILED' * failed} | {run.megabytes:.0f} |", flush=True)
    return int(failures > 0)


if __name__ == "__main__":
    raise SystemExit(main())
