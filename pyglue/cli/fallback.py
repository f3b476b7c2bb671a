"""The best so far, for the outputs of a command that a limit or Ctrl-C has cut short."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

from pyglue.cli.messages import Fallback, Message
from pyglue.core.mdp import Mdp
from pyglue.core.tree import TreePolicy
from pyglue.search.request import Request
from pyglue.search.results import Event

if TYPE_CHECKING:
    from pyglue.questions.explanation.findings import Finding
    from pyglue.views.explanation import Explanation


def fallback(messages: Callable[..., Iterator[Message]], mdp: Mdp, *arguments: object) -> Fallback:
    """`messages` will get the model, the arguments, the events noted and the reason. The model is sent only once."""
    return Fallback((mdp, mdp.choices, mdp.names), partial(messages, mdp, *arguments))


def known_so_far(mdp: Mdp, request: Request, noted: "Iterable[Event | Finding]", reason: str) -> "Explanation":
    """What the noted events add up to. Only `explain` notes findings too, so the other commands read just `result`."""
    from pyglue.questions.small_tree import with_own_tree
    from pyglue.views.explanation import Explanation

    known = Explanation(mdp, request)
    for event in noted:
        known.record(event)
    known.result = result = replace(known.result, verdict="unknown", exhausted=False, reason=reason)
    if request.tree and result.policy and not isinstance(result.policy, TreePolicy):
        result.policies = [with_own_tree(result.policy)]
    return known
