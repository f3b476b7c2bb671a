"""Names that PRISM and Storm accept."""

import re
from collections.abc import Iterable

_KEYWORDS = """
    A bool ceil clock const ctmc ctmdp C deadlock double dtmc E endinit endinvariant endmodule endobservables endplayer
    endrewards endsystem F false filter floor formula func G global I init int invariant label log ma max mdp min mod
    module nondeterministic observable observables of P player Pmax Pmin pomdp popta pow prob probabilistic pta R rate
    rewards Rmax Rmin round S smg stochastic system true U W X
"""
KEYWORDS = frozenset(_KEYWORDS.split())
QUOTED_KEYWORDS = frozenset(word for word in KEYWORDS if word.islower())
"""What cannot name a label or a reward structure, even in quotes."""
_REFUSED_BY_STORM = """
    bool ceil const ctmc ctmdp dtmc endinit endmodule endrewards false floor init int ma max mdp min module pomdp pta
    rewards smg true
"""
STRICT_KEYWORDS = frozenset(_REFUSED_BY_STORM.split())
"""What cannot name a variable or constant either. Storm takes the others, so a model that uses them keeps them."""
_WORDS = {"<=": "le", ">=": "ge", "!=": "ne", "=": "eq", "<": "lt", ">": "gt", "+": "plus", "-": "minus"}


class Identifiers:
    """Hands out different identifiers, each as close to the wanted name as it can be."""

    def __init__(self, reserved: Iterable[str]) -> None:
        self._taken = set(reserved)

    def for_all(self, names: Iterable[str]) -> dict[str, str]:
        """Names that are identifiers already come first, so that no other takes theirs."""
        names = list(names)
        given = {name: self.fresh(name) for name in sorted(names, key=lambda name: _spelt(name) != name)}
        return {name: given[name] for name in names}

    def fresh(self, wanted: str) -> str:
        name = _spelt(wanted)
        while name in self._taken:
            name += "_"
        self._taken.add(name)
        return name


def _spelt(name: str) -> str:
    if name.isascii() and name.isidentifier():
        return name
    worded = re.sub("|".join(map(re.escape, _WORDS)), lambda sign: f" {_WORDS[sign[0]]} ", name)
    joined = "_".join(re.findall(r"\w+", worded, re.ASCII)) or "unnamed"
    return f"_{joined}" if joined[0].isdigit() else joined
