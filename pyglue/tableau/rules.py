"""Users' own ASP rules (--with): checking them, and the facts that asp/vocabulary.lp needs for them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
from clingo import ast, parse_term

from pyglue.core.mdp import Mdp
from pyglue.core.space import PolicySpace
from pyglue.core.spelling import nearest
from pyglue.core.starts import added_state
from pyglue.errors import InputError
from pyglue.limits import DEFAULT_LIMITS, Limits
from pyglue.logic.traversal import reachable
from pyglue.readers.asp_arithmetic import with_alarms
from pyglue.readers.asp_facts import Messages, Signature, checked_statements, grounded
from pyglue.readers.asp_source import STRING, AspSource
from pyglue.readers.asp_syntax import atoms, heads, walk
from pyglue.readers.terms import model_facts, state_terms, term, unquoted
from pyglue.tableau.encoding import encoding

_ARGUMENTS = {
    ("use", 2): ("state", "action"),
    ("use", 3): ("mode", "state", "action"),
    ("reached", 1): ("state",),
    ("reached", 2): ("mode", "state"),
    ("randomises", 1): ("state",),
    ("randomises", 2): ("mode", "state"),
    ("observe", 2): ("state", ""),
    ("label", 2): ("state", "label"),
    ("enabled", 2): ("state", "action"),
    ("value", 3): ("state", "", ""),
    ("state", 1): ("state",),
    ("init", 1): ("state",),
    ("mode", 1): ("mode",),
}
_OBSERVE = ("observe", 2)
_OF_THE_POLICY = ("use", "reached", "randomises", "mode")
_UNSUPPORTED = {
    ast.ASTType.External: "#external",
    ast.ASTType.ProjectAtom: "#project",
    ast.ASTType.ProjectSignature: "#project",
    ast.ASTType.TheoryDefinition: "#theory",
}


@dataclass(frozen=True)
class RuleProgram:
    text: str
    ranked: bool
    """Whether it has a #minimize."""


def rule_program(space: PolicySpace, rules: AspSource, limits: Limits = DEFAULT_LIMITS) -> RuleProgram:
    """The rules with the vocabulary and its facts. A misspelt name is an error, not a rule that never fires."""
    states, modes = state_terms(space.mdp), list(map(term, space.memory.modes)) if space.memory else ["none"]
    statements = checked_statements(rules)
    _check_names(statements, rules, space.mdp, modes)
    text, facts = _text(rules), model_facts(space.mdp) + "".join(f"mode({mode}).\n" for mode in modes)
    if _defined(statements) - {_OBSERVE}:
        # Only here can a recursion without end be stopped.
        grounded(text, facts, Messages(rules), rules.name, limits)
    lines, next_modes = [encoding("vocabulary.lp"), facts], space.next_modes(np.arange(len(space.choices))).tolist()
    lines += (f"named_end({states[state]})." for state in _ends(space.mdp))
    for q, (mode, state) in enumerate(space.pairs):
        if state == added_state(space.mdp):
            continue
        lines.append(f"named({q},{modes[mode]},{states[state]}).")
        for move, (name, _) in enumerate(space.moves[q]):
            lines.append(f"named_action({q},{move},{term(name)},{modes[next_modes[space.number(q, move)]]}).")
    return RuleProgram("\n".join([*lines, text]), any(s.ast_type == ast.ASTType.Minimize for s in statements))


def observations_of(mdp: Mdp, rules: AspSource, limits: Limits) -> dict[int, tuple[str, ...]] | None:
    """The observations of each state that has any. None if the model alone does not settle them."""
    statements = checked_statements(rules)
    if _OBSERVE not in _defined(statements):
        return {}
    _check_names(statements, rules, mdp, None)
    if any(name in _OF_THE_POLICY for name, _ in _needed_for(_OBSERVE, statements) & _ARGUMENTS.keys()):
        return None
    control = grounded(_text(rules), model_facts(mdp), Messages(rules), rules.name, limits)
    derived = list(control.symbolic_atoms.by_signature(*_OBSERVE))
    if not all(atom.is_fact for atom in derived):
        return None
    numbers = {name: state for state, name in enumerate(state_terms(mdp)) if state != added_state(mdp)}
    pairs = sorted((str(atom.symbol.arguments[0]), atom.symbol.arguments[1]) for atom in derived)
    printed, observations = {str(observation) for _, observation in pairs}, dict[int, tuple[str, ...]]()
    # An end looks like no other state. It keeps an observation that is not taken, so that a controller knows them all.
    ends, taken = set(_ends(mdp)), set()
    for state, observation in sorted(pairs, key=lambda pair: numbers.get(pair[0]) in ends):
        if state in numbers and not (numbers[state] in ends and observation in taken):
            taken.add(observation)
            # A string keeps its quotes only where another observation would have the same name.
            name = str(observation) if (plain := unquoted(str(observation))) in printed else plain
            observations[numbers[state]] = (*observations.get(numbers[state], ()), name)
    return observations


def _ends(mdp: Mdp) -> list[int]:
    """The states that are never left, and whose one action only such states have."""
    model = mdp.transitions
    is_final = model.counts == 1
    is_final[model.sources[model.sources != model.targets]] = False
    ongoing = set(model.actions.take(np.flatnonzero(~is_final[model.owner])))
    return [state for state in np.flatnonzero(is_final).tolist() if model[state][0].action not in ongoing]


def _text(rules: AspSource) -> str:
    return with_alarms(rules.without(r"#show\b(?:[^.]|\.\.)*+\."))


def _defined(statements: Sequence[ast.AST]) -> set[Signature]:
    return {_signature(atom) for statement in statements for atom in heads(statement)}


def _needed_for(predicate: Signature, statements: Sequence[ast.AST]) -> set[Signature]:
    """The predicates from which one is derived, directly or not."""
    rules = [(_defined([statement]), set(map(_signature, atoms(statement)))) for statement in statements]
    return set(reachable([predicate], lambda head: (one for defined, used in rules if head in defined for one in used)))


def _check_names(statements: Sequence[ast.AST], rules: AspSource, mdp: Mdp, modes: Sequence[str] | None) -> None:
    """`modes` is None while the memory is not known."""
    names = {"state": set(state_terms(mdp)), "action": set(map(term, mdp.transitions.actions.table))}
    names["label"] = set(map(term, mdp.labels))
    if modes is not None:
        names["mode"] = set(modes)
    defined, constants = _defined(statements), {s.name for s in statements if s.ast_type == ast.ASTType.Definition}
    for statement in statements:
        _check(statement, rules.place(statement.location.begin.line), defined, names, constants)


def _check(
    statement: ast.AST, place: str, defined: set[Signature], names: dict[str, set[str]], constants: set[str]
) -> None:
    if statement.ast_type in _UNSUPPORTED or (statement.ast_type == ast.ASTType.Program and statement.name != "base"):
        raise InputError(f"{place}: {_UNSUPPORTED.get(statement.ast_type, '#program')} cannot be used in rules")
    for atom in heads(statement):
        if _signature(atom) in _reserved():
            advice = "constrain it with `:- ...`" if _signature(atom) in _ARGUMENTS else "choose another name"
            raise InputError(f"{place}: pctlsynth itself defines {atom.name}/{len(atom.arguments)}; {advice}")
    for atom in atoms(statement):
        signature = _signature(atom)
        if signature not in defined and signature not in _ARGUMENTS:
            known = [f"{name}/{arity}" for name, arity in (*_ARGUMENTS, *defined)]
            raise InputError(f"{place}: {_unknown('predicate', f'{atom.name}/{len(atom.arguments)}', known)}")
        for kind, argument in zip(_ARGUMENTS.get(signature, ()), atom.arguments, strict=False):
            if kind in names and (name := _ground(argument, constants)) and name not in names[kind]:
                raise InputError(f"{place}: {_unknown(kind, name, sorted(names[kind]))}")


def _unknown(kind: str, name: str, known: Sequence[str]) -> str:
    return f"there is no {kind} {name}{nearest(name, known)}"


def _ground(argument: ast.AST, constants: set[str]) -> str | None:
    # Evaluating a division can end the process.
    if re.search(r"[/\\]", re.sub(STRING, "", str(argument))) or any(str(p) in constants for p in walk(argument)):
        return None
    try:
        return str(parse_term(str(argument), logger=Messages()))
    except RuntimeError:
        return None


def _signature(atom: ast.AST) -> Signature:
    return atom.name, len(atom.arguments)


@cache
def _reserved() -> set[Signature]:
    statements: list[ast.AST] = []
    ast.parse_string(encoding("tableau.lp") + encoding("vocabulary.lp"), statements.append)
    declared = {(s.name, s.arity) for s in statements if s.ast_type == ast.ASTType.Defined}
    return (declared | {_signature(atom) for statement in statements for atom in atoms(statement)}) - {_OBSERVE}
