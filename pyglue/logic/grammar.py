"""The lark parser for grammar.lark. Building it is a sixth of a small run, so it is kept in the user's cache."""

import os
import sys
from contextlib import suppress
from functools import cache, partial
from hashlib import sha256
from pathlib import Path

import lark


@cache
def grammar() -> lark.Lark:
    text = Path(__file__).with_name("grammar.lark").read_text(encoding="utf-8")
    build = partial(lark.Lark, text, parser="lalr", lexer="basic")
    with suppress(OSError, RuntimeError):
        folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "pctlsynth")
        file = folder / f"grammar-{sha256(f'{text}{lark.__version__}{sys.version}'.encode()).hexdigest()[:16]}"
        if file.is_file():
            return build(cache=str(file))
        # lark writes in place, and two first runs may be under way at once.
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        parser = build(cache=str(draft := file.with_suffix(f".{os.getpid()}")))
        draft.replace(file)
        return parser
    return build()
