"""The induced Markov chain in Storm's explicit format."""

from collections.abc import Iterator

import numpy as np

from pyglue.core.policy import Policy
from pyglue.core.spelling import show_fraction
from pyglue.logic.formulas import Atom, Formula, ProbabilityQuery, Query, RewardQuery, children
from pyglue.views.export.chains import captions, earnings, from_the_start, heading, labels_of, one_line, renamings, rows
from pyglue.views.export.identifiers import Identifiers


def to_drn(policy: Policy, formula: Formula | Query | None = None) -> str:
    """DRN has no variables, so each condition on them in `formula` becomes a label, listed at the top."""
    mdp, (chain, starts) = policy.mdp, from_the_start(policy)
    meanings = labels_of(chain, starts)
    identifiers = Identifiers({"init"})
    names = identifiers.for_all(meanings)
    labels = {names[label]: states for label, states in meanings.items()}
    reward_names = Identifiers(()).for_all(mdp.rewards)
    lines = [*heading(chain), *renamings(names, "label"), *renamings(reward_names, "reward")]
    for atom in dict.fromkeys(_conditions(formula) if formula else ()):
        if atom.text not in mdp.labels or not np.array_equal(mdp.label(atom.text), mdp.atoms.where(atom)):
            labels[name := identifiers.fresh(atom.text)] = mdp.atoms.where(atom)
            lines.append(f'// "{name}" stands for {one_line(atom.text)}')
    unused = [label for label, states in labels.items() if not states[chain.states].any()]
    count = chain.size + bool(unused)
    lines += ["@type: DTMC", "@value_type: rational", "@parameters", ""]
    lines += ["@reward_models", " ".join(reward_names.values())]
    lines += ["@nr_states", str(count), "@nr_choices", str(count), "@model"]
    structures = [earnings(chain, name) for name in mdp.rewards]
    for node, (state, caption, row) in enumerate(zip(chain.states, captions(chain), rows(chain), strict=True)):
        rewards, further = ([show_fraction(amounts[node][part]) for amounts in structures] for part in (0, 1))
        action = f"\taction 0 [{', '.join(further)}]" if structures else "\taction 0"
        holding = (["init"] if node < starts else []) + [label for label, states in labels.items() if states[state]]
        lines += [_state_line(node, rewards, holding), f"// {caption}", action]
        lines += [f"\t\t{target} : {show_fraction(probability)}" for target, probability in row]
    if unused:
        lines.append(_state_line(count - 1, ["0"] * len(mdp.rewards), unused))
        lines += [
            "// Unreachable: Storm knows only the labels that some state has",
            f"\taction 0 [{', '.join(['0'] * len(structures))}]" if structures else "\taction 0",
            f"\t\t{count - 1} : 1",
        ]
    return "\n".join(lines) + "\n"


def _state_line(node: int, rewards: list[str], labels: list[str]) -> str:
    return " ".join([f"state {node}", *([f"[{', '.join(rewards)}]"] if rewards else []), *labels])


def _conditions(syntax: Formula | Query) -> Iterator[Atom]:
    match syntax:
        case Atom(quoted=False):
            yield syntax
        case ProbabilityQuery(inner) | RewardQuery(_, inner):
            yield from _conditions(inner)
        case _:
            for child in children(syntax):
                yield from _conditions(child)
