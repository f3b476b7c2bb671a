"""Runs a command on each of the properties that are asked for."""

from argparse import Namespace
from collections.abc import Callable, Iterator
from contextlib import suppress

from pyglue.cli.inputs import Inputs
from pyglue.cli.messages import Agenda, Message, NextProperty, Refused
from pyglue.cli.sources import Sources
from pyglue.errors import InputError, LimitError
from pyglue.runtime.progress import Progress

Command = Callable[[Inputs, Namespace, Progress], Iterator[Message]]


def for_each_property(command: Command, options: Namespace, progress: Progress) -> Iterator[Message]:
    sources = Sources(options, progress)
    if len(entries := sources.entries) < 2:
        yield from command(Inputs(options, progress, sources), options, progress)
        return
    if getattr(options, "output", None) or getattr(options, "html", None):
        raise InputError(f"-o and --html take one of the {len(entries)} properties; choose it with --prop")
    inputs, needs = [Inputs(options, progress, sources, entry) for entry in entries], []
    for each in inputs if sources.outline else ():
        with suppress(InputError, LimitError):  # The loop below reports the error.
            needs += each.needs()
    sources.model(needs)  # What is wrong with the model is said once.
    yield Agenda(
        [(f"[{one.number}] {one}", {"number": one.number, "name": one.name, "property": one.text}) for one in entries]
    )
    for each in inputs:
        progress.statistics.bounds.clear()
        progress.advise("")
        yield NextProperty()
        try:
            yield from command(each, options, progress)
        except (InputError, LimitError) as error:
            yield Refused(error.with_flags, isinstance(error, InputError))
