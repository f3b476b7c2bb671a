"""`pctlsynth export`."""

import warnings
from argparse import Namespace
from collections.abc import Callable, Iterator
from contextlib import closing
from functools import partial
from itertools import islice
from pathlib import Path

from pyglue.cli.arguments import POLICY_EXPORTS
from pyglue.cli.fallback import fallback, known_so_far
from pyglue.cli.inputs import Inputs
from pyglue.cli.messages import STATUS_OF_VERDICT, SUCCESS, Fields, File, Items, LeftOpen, Message, Noted, Status, Text
from pyglue.core.mdp import Mdp
from pyglue.core.policy import Policy
from pyglue.core.spelling import printable
from pyglue.errors import InputError, InputWarning
from pyglue.programs.formats import formatted
from pyglue.questions.completions import sole_policy
from pyglue.questions.stages import asp_text, candidates
from pyglue.questions.synthesis import queries_of, synthesise
from pyglue.runtime.progress import Progress
from pyglue.search.request import Request
from pyglue.search.results import Event, Result
from pyglue.views.as_json import verdict_fields
from pyglue.views.export.drn import to_drn
from pyglue.views.export.formats import POLICY_FORMATS
from pyglue.views.maps.grid import require_map
from pyglue.views.text import optimum_line, verdict_line

_SUFFIXES = {"program": ".txt", "nl": ".nl", "smt2": ".smt2"}


def run(options: Namespace, progress: Progress) -> Iterator[Message]:
    inputs = Inputs(options, progress)
    if options.what == "map":
        require_map(inputs.mdp, options.axes)  # A refusal should not wait for the search.
    elif options.axes is not None:
        raise InputError(f"--map names the axes of `export map`, and does not apply to `export {options.what}`")
    if options.what not in POLICY_EXPORTS and (options.policy or options.tree or inputs.goals()):
        raise InputError(f"`export {options.what}` works on a formula; --policy, --tree and objectives do not apply")
    if options.programs:
        yield from _corpus(inputs, options)
        return
    if options.what in POLICY_EXPORTS:
        policy = inputs.policy()
        if options.tree and (policy or not inputs.has_property):
            raise InputError("--tree looks for a new policy, so it needs a formula and no --policy")
        asks = inputs.has_property or options.goals
        export: Callable[[Policy], str]
        if options.what == "map":
            from pyglue.views.pages import map_file

            export = partial(map_file, axes=options.axes, queries=queries_of(inputs.request()) if asks else [])
        elif options.what == "drn" and inputs.has_property:
            export = partial(to_drn, formula=inputs.formula_or_query())
        else:
            export = POLICY_FORMATS[options.what]
        if policy is None and asks:
            request, result = inputs.request(), Result()
            if improves := request.goal or request.tree or request.most_modes or request.options.any_memory:
                yield fallback(_best_so_far, inputs.mdp, request, options.output, export)
            for event in synthesise(inputs.mdp, request, progress, values=False):
                result.record(event)
                if improves:
                    yield Noted(event)
            yield Fields(verdict_fields(result))
            if not (policy := result.policy):
                yield Text(verdict_line(result, request, inputs.mdp, 0))
                yield Status(STATUS_OF_VERDICT[result.verdict])
                return
            if request.goal:
                yield Text(optimum_line(result, request, inputs.mdp))
        text = export(policy or sole_policy(inputs.mdp))
    else:
        text = _stage(inputs, options, progress)
    yield File(options.output, text)
    yield Fields({"written": options.output})
    yield Status(SUCCESS)


def _best_so_far(
    mdp: Mdp, request: Request, path: str, export: Callable[[Policy], str], events: list[Event], reason: str
) -> Iterator[Message]:
    result = known_so_far(mdp, request, events, reason).result
    if result.policy:
        yield File(path, export(result.policy))
        yield Fields({"written": path}, optimum_line(result, request, mdp))
        yield LeftOpen(f"{printable(path)} holds the best policy so far")


def _corpus(inputs: Inputs, options: Namespace) -> Iterator[Message]:
    from pyglue.cli.compare import corpus_of, scan_messages

    if not (suffix := _SUFFIXES.get(options.what)):
        raise InputError(f"--programs applies to export {', '.join(_SUFFIXES)}, and not to `export {options.what}`")
    yield Fields({"programs": []})
    folder = Path(options.folder)
    older = {file for file in folder.glob(f"*{suffix}") if file.stem.isdecimal()}
    yield LeftOpen(_leftovers(older))
    corpus = corpus_of(inputs)
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        cause = "it is a file, and --programs writes a folder" if folder.is_file() else error.strerror
        raise InputError(f"{folder}: cannot be written: {cause}") from None
    with closing(corpus.programs()) as programs:
        for index, program, _ in programs:
            older.discard(file := folder / f"{index}{suffix}")
            yield File(str(file), formatted(program, options.what))
            yield from (Fields({"written": options.folder}), LeftOpen(_leftovers(older)))
            yield from (Items({"programs": {"index": index, "file": str(file)}}), Text(printable(str(file))))
    if older:
        warnings.warn(_leftovers(older), InputWarning, 1)
    yield from scan_messages(corpus)


def _leftovers(older: set[Path]) -> str:
    return f"{min(older).parent} also holds programs from before, such as {min(older).name}" if older else ""


def _stage(inputs: Inputs, options: Namespace, progress: Progress) -> str:
    if options.what == "asp":
        return asp_text(inputs.mdp, inputs.request(), progress)
    index = options.index or 1
    with closing(candidates(inputs.mdp, inputs.request(), progress)) as found:
        count, last = max(enumerate(islice(found, index), 1), key=lambda pair: pair[0], default=(0, None))
    if last is None or count < index:
        raise InputError(f"--index {index}: the problem has {count} answer sets")
    return (
        "".join(f"{atom}.\n" for atom in sorted(last.atoms))
        if options.what == "answer-set"
        else last.to_text(options.what)
    )
