"""The types that the public functions take. An argument's name tells its kind, and a wrong one is an InputError."""

import reprlib
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import astuple
from decimal import Decimal
from functools import wraps
from inspect import signature
from numbers import Real
from os import PathLike
from typing import Any, NamedTuple, ParamSpec, TypeVar, cast

import numpy as np

from pyglue.core.mdp import Mdp
from pyglue.errors import InputError, PctlsynthError
from pyglue.limits import Limits

P = ParamSpec("P")
R = TypeVar("R")


class Kind(NamedTuple):
    description: str
    fits: Callable[[Any], bool]

    def or_none(self) -> "Kind":
        return Kind(self.description, lambda value: value is None or self.fits(value))


def _instance(description: str, *types: type) -> Kind:
    return Kind(description, lambda value: isinstance(value, types))


def _is_list(value: Any, *types: type) -> bool:
    is_collection = isinstance(value, Sequence | set | frozenset) and not isinstance(value, str | bytes)
    return is_collection and all(isinstance(one, types) for one in value)


def _is_policy(value: Any) -> bool:
    """By its parts, as the class itself uses these checks."""
    return hasattr(value, "choices") and isinstance(getattr(value, "mdp", None), Mdp)


def _are_constants(value: Any) -> bool:
    return isinstance(value, Mapping) and all(
        isinstance(name, str) and isinstance(one, str | Real | Decimal | np.bool_) for name, one in value.items()
    )


TEXT = _instance("a string", str)
PATH = _instance("a string or a Path", str, PathLike)
POLICY = Kind("a Policy, as from result.policy or load_policy", _is_policy)
_INTEGER = _instance("an integer", int)
_SECONDS = _instance("a number of seconds", Real)
_OBJECTIVE = Kind("""a pair such as ("max", 'P=? [ F "a" ]')""", lambda pair: _is_list(pair, str) and len(pair) == 2)
_KINDS = {
    "mdp": _instance("an Mdp, as from load_model or mdp_from_gymnasium", Mdp),
    "policy": POLICY.or_none(),
    "limits": Kind("a Limits of numbers", lambda one: isinstance(one, Limits) and _is_list(astuple(one), Real)),
    "constants": Kind("a dict from names to numbers, Booleans or strings", _are_constants).or_none(),
    "rules": Kind("ASP text, a Path, or a list of those", lambda one: PATH.fits(one) or _is_list(one, str, PathLike)),
    "clingo_options": Kind("a list of strings", lambda options: _is_list(options, str)),
    "why_not": Kind("(state, action) or (mode, state, action)", lambda parts: _is_list(parts, object)).or_none(),
    "gap": _instance("a number", Real, Decimal, str).or_none(),
    "seed": _instance("an integer", int, float, str, bytes).or_none(),
    "labels": _instance("a dict from labels to states", Mapping).or_none(),
    "rewards": _instance("a dict from names to rewards", Mapping).or_none(),
    "costs": Kind("an attribute's name, or a list of those", lambda one: TEXT.fits(one) or _is_list(one, str)),
    "within": _instance("a number", Real, Decimal, str).or_none(),
    "encoding": PATH.or_none(),
    "find_memory": _INTEGER.or_none(),
    "time_limit": _SECONDS.or_none(),
    **dict.fromkeys(["effort", "solver_time_limit"], _SECONDS),
    "first": Kind(f"{_OBJECTIVE.description} or a multi(...)", lambda one: TEXT.fits(one) or _OBJECTIVE.fits(one)),
    "second": _OBJECTIVE.or_none(),
    **dict.fromkeys(["path", "spec"], PATH),
    **dict.fromkeys(["formula", "format", "select", "calculus", "action", "probability"], TEXT),
    **dict.fromkeys(["maximize", "minimize", "memory", "scheduler", "mode"], TEXT.or_none()),
    **dict.fromkeys(["n", "points", "workers", "steps"], _INTEGER),
    **dict.fromkeys(["deterministic", "prune", "tree"], _instance("True or False", int)),
}


def checked_with(**special: Kind | None) -> Callable[[Callable[P, R]], Callable[P, R]]:
    """For a function in which some names have another kind, or None if it checks them itself."""
    kinds = _KINDS | special

    def accepted(name: str, value: Any) -> Any:
        if (kind := kinds.get(name)) is None:
            return value
        if isinstance(value, np.generic):
            value = float(str(value)) if isinstance(value, np.floating) else value.item()
        if not kind.fits(value):
            raise InputError(f"{name} must be {kind.description}, not {described(value)}")
        return value

    def decorate(function: Callable[P, R]) -> Callable[P, R]:
        names = [name for name, one in signature(function).parameters.items() if one.kind is one.POSITIONAL_OR_KEYWORD]

        @wraps(function)
        def call(*arguments: P.args, **keywords: P.kwargs) -> R:
            placed: Iterable[Any] = [*map(accepted, names, arguments), *arguments[len(names) :]]
            with _naming_keywords():
                result = function(*placed, **{name: accepted(name, value) for name, value in keywords.items()})
            return cast(R, _items_of(result)) if isinstance(result, Generator) else result

        return call

    return decorate


@contextmanager
def _naming_keywords() -> Iterator[None]:
    try:
        yield
    except PctlsynthError as error:
        error.names_keywords = True
        raise


def _items_of(generator: Generator[R, None, None]) -> Generator[R, None, None]:
    """Its errors come after the call has returned."""
    with _naming_keywords():
        yield from generator


checked = checked_with()
"""Refuses arguments of a wrong type, turns numpy's scalars into Python's, and has errors name keywords."""


def described(value: object) -> str:
    is_plain = value is None or isinstance(value, str | Real | list | tuple | dict | set | Limits)
    return reprlib.repr(value) if is_plain else f"an object of type {type(value).__name__}"
