"""Fits the prices of the work meter to measured times, and shows how well the present prices predict them."""

import argparse
import time
import warnings
from collections import defaultdict
from importlib import import_module

import numpy as np
from cases import add_arguments, chosen, model_of, words_of
from scipy.optimize import nnls

from pyglue.cli.arguments import build_parser
from pyglue.runtime import work
from pyglue.runtime.progress import Progress

KINDS = list(work.Work)
UNFITTED = ("starting", "building", "programs")
"""Nothing is charged for the first two, and solvers run in another process, whose time this one does not see."""
PRELOADED = ("scipy.sparse.linalg", "scipy.sparse.csgraph", "highspy", "pyglue.programs.floating")


class Recorder(Progress, work.Meter):
    """For each phase, the processor time and the calls and items of each kind of work."""

    def __init__(self):
        work.Meter.__init__(self)
        work._METER.set(self)
        Progress.__init__(self)
        self.seconds, self.since = defaultdict(float), time.process_time()
        self.counts = defaultdict(lambda: np.zeros((len(KINDS), 2)))

    def charge(self, kind, items):
        super().charge(kind, items)
        self.counts[self.statistics.phase][KINDS.index(kind)] += 1, items

    def _switch(self, name):
        self.seconds[self.statistics.phase] += (now := time.process_time()) - self.since
        self.since = now
        super()._switch(name)


def recorded(case, options):
    with model_of(case, options) as model:
        arguments, recorder = build_parser().parse_args(words_of(case, model)), Recorder()
        for _ in import_module(f"pyglue.cli.{arguments.command}").run(arguments, recorder):
            pass
    return [
        (case["name"], phase, seconds, recorder.counts[phase].ravel())
        for phase, seconds in recorder.seconds.items()
        if phase not in UNFITTED
    ]


def report(rows):
    names, _, seconds, counts = map(np.array, zip(*rows, strict=True))
    present = np.array([[kind.per_call, kind.per_item] for kind in KINDS]).ravel() / 1e9
    # Long phases matter more than short ones, but must not decide alone.
    weights, sizes = 1 / np.sqrt(seconds + 0.05), np.maximum(counts.max(axis=0), 1)
    fitted = nnls(counts / sizes * weights[:, None], seconds * weights)[0] / sizes
    print("| kind | ns for a call | fitted | ns for an item | fitted |\n|---|---|---|---|---|")
    for kind, (call, item) in zip(KINDS, fitted.reshape(-1, 2) * 1e9, strict=True):
        print(f"| {kind.name} | {kind.per_call} | {call:.0f} | {kind.per_item} | {item:.1f} |")
    for title, prices in (("present", present), ("fitted", fitted)):
        totals = [((counts[names == name] @ prices).sum(), seconds[names == name].sum()) for name in set(names)]
        if ratios := [counted / measured for counted, measured in totals if measured > 0.2]:
            low, median, high = np.percentile(ratios, [5, 50, 95])
            print(f"\n{title} prices, work over time in {len(ratios)} cases: median {median:.2f}, ", end="")
            print(f"nine in ten from {low:.2f} to {high:.2f}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    add_arguments(parser)
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    for module in PRELOADED:
        import_module(module)
    report([row for case in chosen(options) for row in recorded(case, options)])


if __name__ == "__main__":
    main()
