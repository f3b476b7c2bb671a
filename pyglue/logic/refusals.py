"""What to tell a user whose text is not in our language, or has two readings."""

import re

from pyglue.logic.nodes import CONNECTIVES, UNARY_TEMPORAL, Node, Source

FOREIGN_FUNCTIONS = {
    "log": "log is not supported, because a logarithm has no exact value; write the number that is meant",
    "multi": "multi(...) cannot stand here; join the bounds with &, "
    """as in 'P>=0.5 [ F "a" ] & P<=0.1 [ F "b" ]'""",
    "filter": "a filter cannot stand here; for all the states that the policy reaches, "
    """write the likes of 'P>=1 [ G ("a" => P>0 [ F "b" ]) ]'""",
}

# Each pattern matches the text that ends with the token on which the parser stopped.
_ADVICE = {
    r"\bA\s*(\[|[XFG(])$|\bA[XFG]\s*\S+$": "the quantifier A (on all paths) is not supported; "
    """the nearest is almost surely, as in 'P>=1 [ G "a" ]'""",
    r"\bE\s*(\[|[XFG(])$|\bE[XFG]\s*\S+$": "the quantifier E (on some path) is not supported; "
    """the nearest is a positive probability, as in 'P>0 [ F "a" ]'""",
    r"(\bC|\bI)\s*[<=≤][^\[\]]*discount$": "a step bound together with a discount is not supported; "
    "the nearest are 'R=? [ C<=10 ]' and 'R=? [ Cdiscount=0.99 ]'",
    r"\bmultilex\s*\($": "lexicographic objectives (multilex) are not supported; "
    "find the first optimum, and give it to multi(...) as a bound",
    r"\bquantile\s*\($": "quantiles are not supported; try bounds one by one, as in 'Pmax=? [ F<=10 \"a\" ]'",
    r"\b[PR](min|max){2}\s*=\s*\?$": "a second min or max is for interval models and games, which are not supported",
    r"<\s*<$|^\s*<$|^\s*\[$": "the strategy operators <<...>> and [[...]] are not supported; "
    """write 'Pmax>=0.5 [ F "a" ]' for some policy, and 'Pmin>=0.5 [ F "a" ]' for all""",
    r"\bC\s*(rew|\^|(rew\s*|\^\s*)?\{|(rew\s*)?\{[^{}]*\}\s*[<>=\[]+)$": "C takes a step bound, but no reward bound; "
    """for the chance to keep a budget, write 'P=? [ F{"time"}<=40 "a" ]'""",
    r"\b([XFG]+|[UW])\s*(rew\s*)?\{[^{}]*\}?\s*[^\s{}]*$": "a reward bound is a name in quotes and a comparison, "
    """as in 'P=? [ F{"time"}<=40 "a" ]'""",
    r"\bR\s*(\{[^{}]*\}\s*)?\[$": """R needs a bound, as in 'R<=5 [ F "a" ]', or is a query, 'R=? [ F "a" ]'""",
    r"\bP(min|max)?\s*\[$": """P needs a bound, as in 'P>=0.5 [ F "a" ]', or is a query, 'P=? [ F "a" ]'""",
    r"\b(S|LRA)(min|max)?\s*\[$": """S needs a bound, as in 'S>=0.5 [ "a" ]', or is a query, 'S=? [ "a" ]'""",
    r"\bP\s*=>$": "write >= for at least",
    r"[\]\w\")]\s*\{$": """the states to start from stand last in the brackets, as in 'P=? [ F "a" {"b"} ]'""",
    r"\d,$": "unexpected ','; decimals take a point, as in 0.5",
    r"\d\s*%\s*\[$": "write a probability as a number between 0 and 1, not as a percentage",
}


def syntax_error(source: Source, start: int, position: int, found: str) -> Exception:
    """The error for a parse from `start` that stopped at the token `found`, which is empty at the end."""
    if not found:
        return source.error(position, _early_end(source.text[start:position]))
    recent = max(start, position - 80)
    for pattern, advice in _ADVICE.items():
        if match := re.compile(pattern).search(source.text, recent, position + len(found)):
            return source.error(match.start(), advice)
    if found in '"“”„‘’':
        return source.error(position, "this quote is never closed")
    if found == "'":
        return source.error(position, 'labels take double quotes, as in "goal"')
    return source.error(position, f"unexpected {found[:40]!r}")


def _early_end(text: str) -> str:
    if not text.strip():
        return "the formula is empty"
    for opening, closing in ("()", "[]"):
        if text.count(opening) > text.count(closing):
            return f"the formula ends before a '{closing}'"
    return "the formula ends too early"


def chained_until(left: Node, operator: Node, third: Node) -> Exception:
    text, (first, second) = left.source.text, left.operands
    to_the_left = f"({text[first.start : second.end]}){text[second.end : third.end]}"
    to_the_right = f"{text[first.start : second.start]}({text[second.start : third.end]})"
    return operator.error(_two_readings(to_the_left, to_the_right))


def refuse_ambiguity(node: Node) -> None:
    """Refuse a connective next to X, F or G where tools and textbooks disagree on how far that reaches."""
    if node.operator in UNARY_TEMPORAL:
        body = _under_prefixes(node)
        if _is_open_connective(body) and any(map(_has_open_temporal, body.operands)):
            raise _ambiguous(node, node, body)  # G F a & G F b
    elif node.operator in CONNECTIVES:
        last = node.operands[-1]
        if not last.bracketed and last.operator in UNARY_TEMPORAL:
            body = _under_prefixes(last)
            if _is_open_connective(body) and CONNECTIVES.index(body.operator) <= CONNECTIVES.index(node.operator):
                raise _ambiguous(node, node if node.operator == "!" else last, body)  # a & F b | c


def _under_prefixes(node: Node) -> Node:
    body = node.operands[0]
    while not body.bracketed and body.operator in UNARY_TEMPORAL:
        body = body.operands[0]
    return body


def _is_open_connective(node: Node) -> bool:
    return not node.bracketed and node.operator in CONNECTIVES and node.operator != "!"


def _has_open_temporal(node: Node) -> bool:
    if node.bracketed:
        return False
    return node.operator in UNARY_TEMPORAL or (
        node.operator in CONNECTIVES and any(map(_has_open_temporal, node.operands))
    )


def _ambiguous(whole: Node, prefix: Node, body: Node) -> Exception:
    text, first = whole.source.text, body.operands[0]
    start, prefix_start = _inner_start(whole), _inner_start(prefix)
    if whole is prefix and text[first.end : body.operands[1].start].strip() == "||":
        event, given = text[start : first.end], text[body.operands[1].start : body.end]
        quotient = f"P=? [ ({event}) & ({given}) ] / P=? [ {given} ]"
        cause = f"conditional probabilities are not supported; in a chain or under a policy, check '{quotient}'"
        return whole.source.error(first.end, f"{cause}; for a disjunction, write '({event}) | ({given})'")
    lead = text[start:prefix_start]
    rest = "".join(
        text[previous.end : operand.start] + _enclosed(operand)
        for previous, operand in zip(body.operands, body.operands[1:], strict=False)
    )
    narrow = f"{lead}({text[prefix_start : first.end]}){rest}"
    wide = f"{text[start : body.start]}({first.written}{rest})"
    return whole.source.error(prefix_start, _two_readings(narrow, wide))


def _inner_start(node: Node) -> int:
    """Where a node starts, not counting the brackets around all of it."""
    if node.operator not in (*UNARY_TEMPORAL, "!"):
        return node.operands[0].start
    return node.end - len(node.written.lstrip("( \t\n"))


def _enclosed(node: Node) -> str:
    return f"({node.written})" if _has_open_temporal(node) else node.written


def _two_readings(one: str, other: str) -> str:
    return f"this has two readings; write '{one}' or '{other}'"
