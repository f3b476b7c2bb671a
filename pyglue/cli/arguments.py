"""The commands and their options."""

import argparse
import math
import shlex
from collections.abc import Iterable
from dataclasses import fields
from fractions import Fraction
from functools import partial
from typing import Any

from pyglue.limits import Limits
from pyglue.programs.choice import chosen_solver

_EPILOG = """\
exit status: 0 a policy was found, the formula holds, or a value was computed; 20 no policy exists, or the
formula does not hold; 3 undecided; 2 bad input or usage"""
_LIMITS = {
    "states": "states of the model, times modes of the memory",
    "nesting": "depth of a formula",
    "steps": "the k of F<=k, G<=k and U<=k",
    "sets": "sets of subformulas that a run can have left to satisfy",
    "nodes": "pairs of a state and such a set",
}
_SOLVERS = "couenne, scip, highs, z3, a Pyomo solver, a plug-in, or your own as FILE.py:CLASS"
POINTS = 7
POLICY_EXPORTS = ("drn", "prism", "scheduler", "csv", "dot", "tree", "python", "map")
STAGE_EXPORTS = ("asp", "answer-set", "program", "nl", "smt2")


def parse_arguments(arguments: Iterable[str] | None) -> argparse.Namespace:
    """With what one option implies for others."""
    options = build_parser().parse_args(None if arguments is None else list(arguments))
    if "solver" in options:
        options.solver = chosen_solver(options.solver, unaided=options.unaided)
        options.no_prune |= options.unaided
    if options.command == "export" and options.programs:
        options.folder, options.output = options.output, None
    return options


class _LastFormula(argparse.Action):
    """The last -f counts, and the others are kept for a warning."""

    def __call__(self, _: object, options: argparse.Namespace, text: Any, flag: str | None = None) -> None:
        earlier = [*options.ignored_formulas, options.formula]
        options.formula, options.ignored_formulas = text, [one for one in earlier if one not in (None, text)]


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="pctlsynth",
        description="Find a policy under which an MDP satisfies a PCTL* formula, or show that none exists.",
        epilog=_EPILOG,
    )
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    # The commands share their code, so an option that a command lacks reads as not given.
    parser.set_defaults(output=None, html=None, map=None, plot=None, what=None, rules=[], goals=[], ignored_formulas=[])
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, usage: str, summary: str, more: str = "", epilog: str = _EPILOG) -> argparse.ArgumentParser:
        description = f"{summary[0].upper()}{summary[1:]}. {more}"
        return commands.add_parser(
            name, usage=f"%(prog)s {usage} [options]", help=summary, description=description, epilog=epilog
        )

    solve = command("solve", "MODEL -f FORMULA", "find policies, or the best one")
    check = command(
        "check",
        "MODEL -f FORMULA [--policy FILE]",
        "check a formula, or compute a value such as P=? [ ... ]",
        "With --policy it is about that policy; without, about all policies, as in PRISM.",
    )
    explain = command(
        "explain", "MODEL -f FORMULA", "say why a problem has no policy, or what its policies must and must not do"
    )
    tradeoff = command(
        "tradeoff",
        "MODEL --maximize QUERY --minimize QUERY",
        "trace the trade-off curve of two objectives",
        "Both may be maximised, or both minimised. A formula given with -f holds at every point.",
    )
    export = command(
        "export",
        "WHAT MODEL -o FILE",
        "write a policy, or a stage of the synthesis, for other tools",
        "The policy is that of --policy, or one that is found for the formula.",
    )
    compare = command(
        "compare",
        "MODEL -f FORMULA",
        "run several solvers on the same nonlinear programs",
        "Each solver's own verdict and time is set beside the exact answer.",
        "exit status: 0 done; 3 cut short, with the rows so far; 2 bad input or usage",
    )
    export.add_argument(
        "what",
        metavar="WHAT",
        choices=POLICY_EXPORTS + STAGE_EXPORTS,
        help="a policy as python (a controller), tree (a decision tree), map (SVG), csv, dot (Graphviz), scheduler "
        "(Storm's JSON), or its Markov chain as prism or drn; or a stage: asp (clingo's input), answer-set, or the "
        "answer set's equations as program (text), nl (AMPL) or smt2",
    )
    for one in (solve, check, explain, tradeoff, export, compare):
        _add_problem(one)
    for one in (check, explain, export):
        one.add_argument("--policy", metavar="FILE", help="a policy file, as solve -o writes it")
    for one in (solve, explain):
        one.add_argument("-o", "--output", metavar="FILE", help="write the first or best policy there")
        one.add_argument(
            "--rows", type=_natural, default=40, metavar="N", help="rows of a table to print; 0 for all (%(default)s)"
        )
    for one in (solve, explain, tradeoff):
        one.add_argument("--html", metavar="FILE", help="write a web page with pictures there")
        one.add_argument("--map", metavar="X,Y", help="the two variables along which that page draws its map")
    check.add_argument("--html", metavar="FILE", help="with a range of constants, write a page with a chart there")
    for one in (solve, explain, export):
        one.add_argument("--tree", action="store_true", help="prefer a policy that a small decision tree describes")
    explain.set_defaults(rows=15)
    explain.add_argument(
        "--why", nargs="+", metavar="NAME", help="[MODE] STATE: say what each action in that state would achieve"
    )
    solve.add_argument("--count", action="store_true", help="count the policies without listing them")
    explain.add_argument(
        "--why-not", nargs="+", metavar="NAME", help="[MODE] STATE ACTION: say what using that action there would break"
    )
    explain.add_argument(
        "--effort",
        type=_seconds,
        default=20,
        metavar="SECONDS",
        help="about so many seconds of work for the explanation; what stays unproved is marked (20)",
    )
    tradeoff.add_argument(
        "--points", type=_natural, default=POINTS, metavar="N", help="points of the curve to aim for (%(default)s)"
    )
    export.add_argument(
        "-o", "--output", metavar="FILE", required=True, help="the file to write; with --programs, a folder"
    )
    export.add_argument("--map", dest="axes", metavar="X,Y", help="the two variables along which a map is drawn")
    which = export.add_mutually_exclusive_group()
    which.add_argument("--index", type=_positive, metavar="N", help="of a stage: which answer set, from 1 (1)")
    which.add_argument(
        "--programs",
        type=_positive,
        metavar="N",
        help="of program, nl or smt2: write the N programs that compare would try, one file each",
    )
    compare.add_argument(
        "--solvers", "--solver", default="scip,z3", metavar="A,B", help=f"any of {_SOLVERS} (%(default)s)"
    )
    compare.add_argument("--programs", type=_positive, default=20, metavar="N", help="nontrivial programs to try (20)")
    compare.add_argument("--plot", metavar="FILE.svg", help="write a cactus plot there: programs solved against time")
    for one in (export, compare):
        one.add_argument(
            "--patience",
            type=_seconds,
            default=20,
            metavar="SECONDS",
            help="stop looking for --programs when no nontrivial one has turned up in so much work (20)",
        )
    for one in (solve, explain, tradeoff, export, compare):
        _add_search(one, solving=one is not compare, listing=one in (solve, explain))
    for one in (solve, check, explain, tradeoff, export, compare):
        _add_running(one)
    return parser


def _add_problem(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", metavar="MODEL", help="an ASP, PRISM, JANI, DRN or explicit (.tra) file")
    parser.add_argument(
        "--format", metavar="NAME", help="asp, prism, jani, drn or explicit (as the model's name or content tells)"
    )
    parser.set_defaults(ignored_formulas=[])
    source = parser.add_mutually_exclusive_group()
    source.add_argument(
        "-f",
        "--formula",
        action=_LastFormula,
        help="""a PCTL* formula in PRISM's syntax, as in 'P>=0.8 [ F G "safe" ]'""",
    )
    source.add_argument("--props", metavar="FILE", help="a PRISM property file")
    parser.add_argument(
        "--prop", metavar="NAME", help="the name or number of a property in that file, or in a JANI model (all)"
    )
    parser.add_argument(
        "-c",
        "--const",
        action="append",
        default=[],
        metavar="K=2,N=3",
        help="constants of the model or formula; solve and check also take ranges, as in k=2:8 or p=0.8:0.05:0.95",
    )
    parser.add_argument(
        "--memory",
        metavar="SPEC",
        help="what a policy may remember, in so-called modes (by default nothing). auto: whatever the formula "
        "needs, so that unsat holds for any memory; find:K: as few modes as possible, at most K; last:K: the last K "
        "states; seen:a,b: which of these labels have held; FILE.lp: your own",
    )


def _add_search(parser: argparse.ArgumentParser, *, solving: bool, listing: bool) -> None:
    parser.set_defaults(
        n=1, select="any", goals=[], gap=None, within=None, calculus="graph", jobs=1, scheduler=None, tree=False
    )
    parser.set_defaults(solver="auto", unaided=False)
    wanted = parser.add_argument_group("which policies")
    wanted.add_argument("--deterministic", action="store_true", help="only policies that do not randomise")
    wanted.add_argument(
        "--with",
        dest="rules",
        action="append",
        default=[],
        metavar="RULES.lp",
        help="ASP rules of your own that a policy must obey",
    )
    if listing:
        wanted.add_argument("-n", type=_natural, metavar="N", help="how many policies; 0 for all (1)")
        wanted.add_argument(
            "--select",
            choices=("any", "minimal", "permissive", "diverse"),
            help="minimal: no action can be left out; permissive: no action can be added; "
            "diverse: the -n policies behave differently",
        )
        if solving:
            wanted.add_argument(
                "--within",
                type=_fraction,
                metavar="SHARE",
                help="with an objective and --select diverse: how much worse than the best a policy may be, as in 0.05",
            )
    if solving:
        for flag in ("maximize", "minimize"):
            wanted.add_argument(
                f"--{flag}",
                dest="goals",
                action="append",
                type=partial(_objective, flag),
                metavar="QUERY",
                help=f"""{flag} a probability 'P=? [ F "goal" ]' or an expected reward 'R{{"name"}}=? [ F "goal" ]'""",
            )
        wanted.add_argument("--gap", type=_fraction, help="stop this close to the optimum (1e-6; 0 if deterministic)")
    if listing:
        parallel = parser.add_argument_group("parallel search")
        parallel.add_argument("-j", "--jobs", type=_positive, metavar="N", help="search on N local workers")
        parallel.add_argument("--scheduler", metavar="ADDRESS", help="search on an existing Dask cluster")
    _add_research(parser, solving=solving)


def _add_research(parser: argparse.ArgumentParser, *, solving: bool) -> None:
    """`compare` takes the options that do not bear on it, but does not list them."""
    how = parser.add_argument_group(
        "solvers and research",
        "clingo chooses which actions a policy uses (an answer set), and a solver finds their probabilities "
        "(it solves the answer set's program).",
    )
    if solving:
        how.add_argument("--solver", metavar="NAME", help=f"auto (the default), {_SOLVERS}")
    how.add_argument(
        "--solver-time-limit", type=_seconds, default=10, metavar="SECONDS", help="for each call of a solver (10)"
    )
    no_prune = "try answer sets one by one, with no numeric code to guide the search or to cut it short"
    how.add_argument("--no-prune", action="store_true", help=no_prune if solving else argparse.SUPPRESS)
    if solving:
        how.add_argument(
            "--unaided", action="store_true", help="--no-prune, and every program goes to --solver unsimplified"
        )
    how.add_argument("--encoding", metavar="FOLDER", help="ASP files there replace the built-in files of those names")
    how.add_argument(
        "--clingo",
        type=shlex.split,
        default=[],
        metavar="OPTIONS",
        help="options for clingo, as in --clingo='--seed=3 --sign-def=rnd'",
    )
    calculus = "the tableau calculus: graph (the default), or published, which is the paper's as printed, for study"
    how.add_argument("--calculus", choices=("graph", "published"), help=calculus if solving else argparse.SUPPRESS)


def _add_running(parser: argparse.ArgumentParser) -> None:
    output = parser.add_argument_group("output")
    output.add_argument("--json", action="store_true", help="print one JSON object")
    output.add_argument("--stats", action="store_true", help="also give counts, and times by phase")
    limits = parser.add_argument_group("limits")
    limits.add_argument("--time-limit", type=_seconds, metavar="SECONDS", help="stop with the verdict unknown")
    for limit in fields(Limits):
        limits.add_argument(
            f"--max-{limit.name}",
            type=_positive,
            default=limit.default,
            metavar="N",
            help=f"{_LIMITS[limit.name]} (%(default)s)",
        )


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: object) -> None:
        from importlib.metadata import version

        print(f"pctlsynth {version('pctlsynth')}")
        parser.exit()


def _objective(flag: str, query: str) -> tuple[str, str]:
    return flag, query


def _natural(text: str) -> int:
    if not text.isdecimal():
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number of at least 0")
    return int(text)


def _positive(text: str) -> int:
    if not text.isdecimal() or int(text) == 0:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number of at least 1")
    return int(text)


def _finite(text: str) -> float:
    try:
        return float(text) if math.isfinite(float(text)) else math.nan
    except ValueError:
        return math.nan


def _seconds(text: str) -> float:
    if not _finite(text) > 0:
        raise argparse.ArgumentTypeError(f"{text!r} is not a positive number of seconds")
    return float(text)


def _fraction(text: str) -> Fraction:
    numerator, _, denominator = text.partition("/")
    if not (_finite(numerator) >= 0 and _finite(denominator or "1") > 0):
        raise argparse.ArgumentTypeError(f"{text!r} is not a number of at least 0")
    return Fraction(repr(float(numerator))) / Fraction(repr(float(denominator or "1")))
