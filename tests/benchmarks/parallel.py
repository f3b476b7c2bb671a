"""Times the ordinary search against -j N on a problem that has to be searched through.

    python tests/benchmarks/parallel.py [--size 15] [--workers 2]

The problem is subset sum. A run meets each item with a probability in proportion to its weight, and the policy
takes or leaves it. All weights are even and the sum asked for is odd, which no relaxation can see.
"""

import argparse
import json
import os
import random
import subprocess
import sys
import tempfile
import time
from pathlib import Path


def subset_sum(size, seed):
    """The model, and a formula that no deterministic policy satisfies."""
    generator = random.Random(seed)
    weights = [2 * generator.randrange(10**5, 10**6) for _ in range(size)]
    total = sum(weights)
    lines = ["init(start). label(taken,goal). trans(taken,stay,taken,1). trans(left,stay,left,1)."]
    for item, weight in enumerate(weights):
        lines.append(f'trans(start,draw,item({item}),"{weight}/{total}").')
        lines.append(f"trans(item({item}),take,taken,1). trans(item({item}),leave,left,1).")
    return "\n".join(lines), f"P={total // 2 | 1}/{total} [ F goal ]"


def measure(model, formula, *options):
    command = [sys.executable, "-m", "pyglue", "solve", model, "-f", formula, "--deterministic", "--json", *options]
    start, before = time.perf_counter(), os.times()
    done = subprocess.run(command, capture_output=True, text=True)
    seconds, after = time.perf_counter() - start, os.times()
    if not done.stdout or json.loads(done.stdout)["verdict"] != "unsat":
        sys.exit(f"expected unsat, and got: {done.stdout}{done.stderr}")
    cpu = after.children_user + after.children_system - before.children_user - before.children_system
    print(f"{' '.join(options) or 'sequential':12}{seconds:8.1f} s{cpu:8.1f} s of CPU", flush=True)
    return seconds


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--size", type=int, default=15, help="items; each further one about doubles the time")
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    text, formula = subset_sum(options.size, options.seed)
    with tempfile.TemporaryDirectory() as folder:
        model = Path(folder) / "subset-sum.lp"
        model.write_text(text)
        speed_up = measure(model, formula) / measure(model, formula, "-j", str(options.workers))
    print(f"speed-up {speed_up:.2f} with {options.workers} workers on {os.cpu_count()} cores")


if __name__ == "__main__":
    main()
