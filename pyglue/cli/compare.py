"""`pctlsynth compare`, and the choice of programs that it shares with `export --programs`."""

from argparse import Namespace
from collections.abc import Iterator
from contextlib import closing
from dataclasses import asdict

from pyglue.cli.inputs import Inputs
from pyglue.cli.messages import SUCCESS, UNDECIDED, Fields, File, Items, Message, Status, Text
from pyglue.errors import InputError
from pyglue.files import require_writable
from pyglue.programs.comparison import compare
from pyglue.questions.corpus import Corpus
from pyglue.runtime.progress import Progress
from pyglue.views.bench import SolverTable, cactus_plot, scan_line


def run(options: Namespace, progress: Progress) -> Iterator[Message]:
    yield Fields({"programs": []})
    solvers = list(dict.fromkeys(filter(None, map(str.strip, options.solvers.split(",")))))
    if not solvers or "auto" in solvers:
        raise InputError("--solvers takes single solvers, as in scip,z3; the answer of auto is the column `exact`")
    if options.plot:
        if not options.plot.lower().endswith(".svg"):
            raise InputError(f"--plot {options.plot}: the plot is SVG, so give a name that ends in .svg")
        require_writable(options.plot)
    corpus, table = corpus_of(Inputs(options, progress)), SolverTable(solvers)
    with closing(corpus.programs()) as programs:
        numbered = ((index, presolved) for index, _, presolved in programs)
        for row in compare(numbered, solvers, options.solver_time_limit):
            # The plot and the totals are sent with each row, so that a time limit does not lose them.
            text = table.add(row)
            if options.plot:
                yield from (File(options.plot, cactus_plot(table.rows)), Fields({"plot": options.plot}))
            yield from (Items({"programs": asdict(row)}), Fields({}, table.totals()), Text(text))
    if table.rows:
        yield Text(table.totals())
    elif options.plot:
        yield Text(f"{options.plot} is not written, as there is nothing to plot")
    yield from scan_messages(corpus)


def corpus_of(inputs: Inputs) -> Corpus:
    return Corpus(inputs.mdp, inputs.request(), inputs.options.programs, inputs.options.patience, inputs.progress)


def scan_messages(corpus: Corpus) -> Iterator[Message]:
    counts = {"answer_sets": corpus.scanned, "trivial": corpus.trivial, "repeated": corpus.repeated}
    line, is_short = scan_line(corpus), corpus.chosen < corpus.wanted
    yield Fields({**counts, "exhausted": corpus.is_exhausted} | ({"reason": line} if is_short else {}), "")
    yield Text(line)
    yield Status(SUCCESS if corpus.is_complete else UNDECIDED)
