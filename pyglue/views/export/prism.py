"""The induced Markov chain as a PRISM model, on which the original model's properties can be checked."""

import re
from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction

from pyglue.core.chain import Chain
from pyglue.core.policy import Policy
from pyglue.core.spelling import Scalar, show_fraction, show_scalar
from pyglue.views.export.chains import captions, earnings, from_the_start, heading, labels_of, renamings, rows
from pyglue.views.export.identifiers import KEYWORDS, QUOTED_KEYWORDS, STRICT_KEYWORDS, Identifiers

_LARGEST_INTEGER = 2**31 - 1


def to_prism(policy: Policy) -> str:
    mdp, (chain, starts) = policy.mdp, from_the_start(policy)
    states = chain.states.tolist()
    identifiers = Identifiers(KEYWORDS - {*mdp.constants, *mdp.formulas, *mdp.variables} | STRICT_KEYWORDS)
    names = identifiers.for_all([*mdp.constants, *mdp.formulas, *mdp.variables])
    module, counter = identifiers.fresh("induced_chain"), identifiers.fresh("node")
    columns: dict[str, Sequence[Scalar]] = {counter: range(len(states))}
    for variable, values in mdp.variables.items():
        if isinstance(values[0], int):
            columns[names[variable]] = [values[state] for state in states]
    labels, meanings = [], labels_of(chain, starts)
    label_names = Identifiers(QUOTED_KEYWORDS).for_all(meanings)
    reward_names = Identifiers(QUOTED_KEYWORDS).for_all(filter(None, mdp.rewards))
    for label, name in label_names.items():
        # A flag, because a disjunction of thousands of nodes overflows the parsers' stacks.
        flag = identifiers.fresh(f"is_{name}")
        columns[flag] = meanings[label][states].tolist()
        labels.append(f'label "{name}" = {flag};')
    sections = [
        [*heading(chain), *renamings(names, "name"), *renamings(label_names, "label")],
        [*renamings(reward_names, "reward"), "dtmc"],
        [f"const {_type(value)} {names[name]} = {_literal(value)};" for name, value in mdp.constants.items()],
        [f"formula {names[name]} = {_renamed(_without_sqrt(body), names)};" for name, body in mdp.formulas.items()],
        [f"module {module}", *(_declaration(name, values, starts == 1) for name, values in columns.items())],
        [*_commands(chain, counter, columns), "endmodule"],
        ["init", " |\n".join(_valuation(columns, node) for node in range(starts)), "endinit"] if starts > 1 else [],
        labels,
        *_reward_structures(chain, counter, reward_names),
    ]
    return "\n\n".join("\n".join(section) for section in sections if section) + "\n"


def _without_sqrt(text: str) -> str:
    """PRISM and Storm know a square root only as a power."""
    parts, closings = [], []
    for token in re.split(r"(\bsqrt\s*\(|[()])", text):
        if token.endswith("("):
            closings.append(")" if token == "(" else ",0.5)")
        parts.append(closings.pop() if token == ")" else re.sub(r"^sqrt\s*\($", "pow(", token))
    return "".join(parts)


def _renamed(expression: str, names: Mapping[str, str]) -> str:
    """A word before a bracket is a function."""
    return re.sub(r"\w+\b(?!\s*\()", lambda word: names.get(word[0], word[0]), expression)


def _declaration(name: str, values: Sequence[Scalar], initialised: bool) -> str:
    low = min(values)
    domain = "bool" if isinstance(low, bool) else f"[{low}..{max(*values, low + 1)}]"
    return f"  {name} : {domain} init {show_scalar(values[0])};" if initialised else f"  {name} : {domain};"


def _valuation(columns: dict[str, Sequence[Scalar]], node: int) -> str:
    return "  (" + " & ".join(f"{name}={show_scalar(values[node])}" for name, values in columns.items()) + ")"


def _commands(chain: Chain, counter: str, columns: dict[str, Sequence[Scalar]]) -> Iterator[str]:
    def update(node: int, target: int) -> str:
        changed = {name: values[target] for name, values in columns.items() if values[target] != values[node]}
        return " & ".join(f"({name}'={show_scalar(value)})" for name, value in changed.items()) or "true"

    for node, (caption, row) in enumerate(zip(captions(chain), rows(chain), strict=True)):
        updates = " + ".join(f"{_literal(probability)} : {update(node, target)}" for target, probability in row)
        yield f"  // {caption}\n  [] {counter}={node} -> {updates};"


def _reward_structures(chain: Chain, counter: str, names: Mapping[str, str]) -> list[list[str]]:
    structures = []
    for original in chain.policy.mdp.rewards:
        amounts = earnings(chain, original)
        items = [
            f"  {action}{counter}={node} : {_literal(amount)};"
            for node, parts in enumerate(amounts)
            for action, amount in zip(("", "[] "), parts, strict=True)
            if amount
        ]
        title = f'rewards "{names[original]}"' if original else "rewards"
        structures.append([title, *(items or ["  true : 0;"]), "endrewards"])
    return structures


def _type(value: Scalar) -> str:
    return "bool" if isinstance(value, bool) else "int" if isinstance(value, int) else "double"


def _literal(value: Scalar) -> str:
    if not isinstance(value, Fraction):
        return show_scalar(value)
    # PRISM's integers have 32 bits, but its decimals have any length.
    is_long = max(abs(value.numerator), value.denominator) > _LARGEST_INTEGER
    return show_fraction(value).replace("/", ".0/") + ".0" if is_long else show_fraction(value)
