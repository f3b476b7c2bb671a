"""Stage 2 of the published calculus: the grounded tree, and its answer sets."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple, cast

from clingo import Configuration, Model, Symbol

from pyglue.errors import LimitError
from pyglue.limits import DEFAULT_LIMITS, Limits
from pyglue.published.expansion import PlainExpansion
from pyglue.runtime.work import Work, charge
from pyglue.tableau.answer import Guess
from pyglue.tableau.encoding import ground_atoms, grounded
from pyglue.tableau.options import Options

DEFAULT_NODES = 20_000
_ANCESTORS_FOR_A_NODE = 10


class Node(NamedTuple):
    parent: int | None
    q: int
    formulas: int


@dataclass(frozen=True)
class ChosenTableau:
    """One answer set of asp/published.lp. Nodes are places in `Tree.nodes`."""

    atoms: list[str]
    nodes: list[int]
    support: dict[int, tuple[int, ...]]
    guesses: list[Guess]
    forced: dict[int, int]


class Tree:
    def __init__(self, expansion: PlainExpansion, options: Options) -> None:
        self.expansion = expansion
        program = expansion.program_text() + SizeGuard.RULES
        self._control = control = grounded(program, SizeGuard(options.limits), options.clingo_options)
        cast(Configuration, control.configuration.solve).models = 0

        def atoms(name: str, arity: int) -> Iterator[tuple[list[Symbol], int]]:
            found = control.symbolic_atoms.by_signature(name, arity)
            return ((atom.symbol.arguments, atom.literal) for atom in found if atom.literal)

        places = {node: place for place, ((node,), _) in enumerate(atoms("node", 1))}
        self.nodes = [Node(places.get(parent), q.number, s.number) for parent, q, s in (n.arguments for n in places)]
        self.roots = {(q, s): place for place, (parent, q, s) in enumerate(self.nodes) if parent is None}
        self.poised = {places[node] for (node, _, _), _ in atoms("poised_node", 3)}
        self.backlinks = {places[leaf]: places[ancestor] for (leaf, ancestor), _ in atoms("backlink", 2)}
        self._chosen = sorted((places[node], literal) for (node,), literal in atoms("chosen", 1))
        self._forced = [(places[node], value.number, literal) for (node, value), literal in atoms("force", 2)]
        self._prescribed = sorted(atom for atom in ground_atoms(control, "prescribed", 2) if atom[1])
        self._guesses = sorted(atom for atom in ground_atoms(control, "guess", 2) if atom[1])

    def choose(self) -> Iterator[ChosenTableau]:
        with self._control.solve(yield_=True) as handle:
            yield from map(self._read, handle)

    def _read(self, model: Model) -> ChosenTableau:
        charge(Work.ANSWER_SET, len(self._chosen))
        support: dict[int, tuple[int, ...]] = {}
        for (q, move), literal in self._prescribed:
            if model.is_true(literal):
                support[q] = (*support.get(q, ()), move)
        return ChosenTableau(
            atoms=sorted(map(str, model.symbols(shown=True))),
            nodes=[node for node, literal in self._chosen if model.is_true(literal)],
            support=support,
            guesses=[(q, test) for (q, test), literal in self._guesses if model.is_true(literal)],
            forced={node: value for node, value, literal in self._forced if model.is_true(literal)},
        )


class SizeGuard:
    """Enforces the size limit while clingo grounds the tree. Only an exception from a callback can stop grounding.

    The `RULES` derive nothing. They only make clingo call this object for each new atom.
    """

    RULES = "node(N) :- node(N), @count_node(N) = 0. since(W,X) :- since(W,X), @count_ancestor(X) = 0."

    def __init__(self, limits: Limits) -> None:
        self._limit = DEFAULT_NODES if limits.nodes == DEFAULT_LIMITS.nodes else limits.nodes
        self._nodes = self._ancestors = 0

    def count_node(self, _: Symbol) -> list[Symbol]:
        self._nodes += 1
        if self._nodes > self._limit:
            raise self._refusal(f"has more than {self._limit} nodes")
        return []

    def count_ancestor(self, _: Symbol) -> list[Symbol]:
        """Blocking looks at the ancestors of each poised node, so a deep tree costs the square of its size."""
        self._ancestors += 1
        if self._ancestors > _ANCESTORS_FOR_A_NODE * self._limit:
            raise self._refusal(f"is too deep for a limit of {self._limit} nodes")
        return []

    @staticmethod
    def _refusal(cause: str) -> LimitError:
        return LimitError(f"the tree of the published calculus {cause}; raise --max-nodes, or use --calculus graph")
