"""Findings as sentences and tables, for the terminal and the HTML report alike."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from pyglue.core.display import counted, place_name
from pyglue.core.numbers import brief
from pyglue.core.proof import Open, Scope
from pyglue.questions.completions import undecided
from pyglue.questions.explanation.findings import (
    Account,
    Claims,
    Conflict,
    Derivation,
    Remedies,
    Threshold,
    Use,
    Why,
    WhyNot,
)
from pyglue.views.findings import Findings
from pyglue.views.reasons import circumstances, leeway_sentences, question, reasons, value_table
from pyglue.views.repairs import limit, repair_notes, repair_rows
from pyglue.views.text import check_line, gap_caveat, mark, policies_meant, scope_words, table, verdict_line

DERIVATION_INTRO = (
    "Each node is a state with formulas. Its value is the probability that a run from there meets them all."
)
_LEGEND = {
    "P": "work out a bound; a probability is the value of the child marked [P]",
    "P⊤": "the bound holds",
    "P✗": "the bound fails",
    "⊤": "a formula is true in this state, and is dropped",
    "✗": "a formula is false in this state, so the value is 0",
    "✓": "nothing is left to meet, so the value is 1",
    "∧": "an 'and' is split into its parts",
    "¬∧": "an 'or' is split into cases, which add up",
    "U": "an F or U is met now or put off; the cases add up",
    "¬U": "a G, or a negated U, is split into now and later",
    "¬X": "'not next' becomes 'next not'",
    "A": "the policy picks its action",
    "X": "one step; the children are the next states, with their probabilities",
    "pay": "what the action earns is taken from the reward bounds of each formula in pay(...)",
    "No-Loop": "a run that loops here for ever fails",
    "Yes-Loop": "a run that loops here for ever succeeds, so the value is the child 'rest' minus the child 'twin'",
    "FORCE": "no run from here succeeds, so the value is 0",
    "blocked": "the same node is worked out elsewhere",
    "cut": "not worked out here",
}
NOTHING_TO_ASK = "--why asks about a policy, and none was found. Give one with --policy, or try a repair."
THERE_IS_MORE = "\nWithout the question, explain shows the policy, its values, and the necessary and forbidden actions."
_FEW_ROWS = 5
_NUMERICAL = "This trusts a floating-point solver."


@dataclass(frozen=True)
class Section:
    title: str
    sentences: Sequence[str] = ()
    header: Sequence[str] = ()
    rows: Sequence[Sequence[str]] = ()
    notes: Sequence[str] = ()
    """Sentences after the table."""
    is_minor: bool = False
    """Whether a few rows will do in the terminal."""


def judgement_line(account: Account) -> str:
    if isinstance(account.completions, Open):
        return f"unknown: {undecided(account.completions)}"
    if account.gap:
        return check_line(False, gap_caveat(account.gap))
    return "holds: the policy satisfies the formula" if account.holds else "does not hold: the policy fails the formula"


def problem_line(explanation: Findings) -> str:
    return f"The problem itself is {verdict_line(explanation.result, explanation.request, explanation.mdp, 1)}"


def account_section(account: Account) -> Section:
    """Each bound's first row comes before all further rows. For a nested bound, failing states come first."""
    firsts: list[list[str]] = []
    others: list[list[str]] = []
    notes = []
    for one in account.subformulas:
        rows = [
            [
                one.formula,
                place_name(reading.state, reading.mode),
                brief(reading.value),
                "-" if reading.slack is None else brief(reading.slack),
                "holds" if reading.holds else "fails",
            ]
            for reading in sorted(one.readings, key=lambda reading: reading.holds)
        ]
        firsts, others = firsts + rows[:1], others + rows[1:]
        if not rows:
            notes.append(f"No run of this policy comes to a state where {one.formula} is asked.")
        elif len(rows) > _FEW_ROWS:
            failing = sum(not reading.holds for reading in one.readings)
            among = f"the nearest {len(rows)}" if one.omitted else "them"
            notes.append(
                f"{one.formula} is asked in {len(rows) + one.omitted} states, and fails in {failing} of {among}."
            )
    header = ["bound", "state", "value", "to spare", "truth"]
    return Section("Values under the policy", (), header, firsts + others, notes, len(firsts) < _FEW_ROWS)


def why_section(why: Why) -> Section:
    return Section(question(why), list(reasons(why)), *value_table(why), list(circumstances(why)))


def other_policies_sections(explanation: Findings) -> Iterator[Section]:
    for why_not in explanation.why_not.values() if not _is_unasked(explanation) else ():
        yield _why_not(why_not, f"Could a policy take {why_not.use.action} in {why_not.use.place}?")


def _is_unasked(explanation: Findings) -> bool:
    """Whether the answers on why not were volunteered for forbidden actions, and not asked for with --why-not."""
    return explanation.claims is not None and not any(why.focus for why in explanation.why)


def problem_sections(explanation: Findings) -> Iterator[Section]:
    """All that is about the problem, rather than about one policy."""
    if explanation.claims:
        yield from _claims(explanation.claims, explanation.has_found_memory)
    for why_not in explanation.why_not.values() if _is_unasked(explanation) else ():
        yield _why_not(why_not, f"Why not {why_not.use.action} in {why_not.use.place}?")
    if conflict := explanation.conflict:
        aside = " without more memory" if has_remedy(explanation) else ""
        policies = policies_meant("policies", conflict.scope, explanation.request, explanation.mdp)
        yield _conflict(conflict, f"Why there is no policy{aside}", policies)
        if conflict.thresholds:
            memory = scope_words(Scope.GIVEN_MEMORY, explanation.request, explanation.mdp)
            yield _repairs(conflict, f"Repairs{aside}", memory)
        yield from (_breaches(one) for one in conflict.thresholds if one.states)
    if not has_remedy(explanation):
        yield from remedy_sections(explanation)


def has_remedy(explanation: Findings) -> bool:
    """Whether `--memory auto` solves the problem as it stands. That is said before the conflict is worked out."""
    remedies = explanation.remedies
    return remedies is not None and remedies.any_memory and remedies.memory == "yes"


def remedy_sections(explanation: Findings) -> Iterator[Section]:
    if explanation.remedies:
        sentences = list(_remedies(explanation.remedies))
        if explanation.conflict and any(one.with_memory for one in explanation.conflict.thresholds):
            sentences.append("It only allows a closer repair.")
        yield Section("Would another kind of policy help?", sentences)


def lead_sections(explanation: Findings) -> Iterator[Section]:
    """What comes before all else: the answers to --why and --why-not, or the remedy."""
    yield from map(why_section, explanation.why)
    yield from other_policies_sections(explanation)
    yield from remedy_sections(explanation) if has_remedy(explanation) else ()


def _claims(claims: Claims, has_found_memory: bool) -> Iterator[Section]:
    found = []
    for title, uses in [
        ("Necessary: every policy that satisfies the formula takes these, at least sometimes", claims.necessary),
        ("Forbidden: no policy that satisfies the formula ever takes these", claims.forbidden),
    ]:
        if uses:
            found.append(Section(title, [] if claims.exact else [_NUMERICAL], ["state", "action"], _by_state(uses)))
    notes = []
    for kind, uses, maybe, meaning in [
        ("necessary", claims.necessary, claims.maybe_necessary, "can be done without"),
        ("forbidden", claims.forbidden, claims.maybe_forbidden, "can be taken, if only rarely or where no run comes"),
    ]:
        if not uses:
            notes.append(f"No action is proved to be {kind}." if maybe else f"No action is {kind}: each {meaning}.")
    if has_found_memory:
        notes.append("This is about the policies with the memory found. Another memory may allow other actions.")
    if notes:
        found.append(Section("Besides" if found else "Necessary and forbidden actions", notes))
    yield from found
    doubtful = [[*row, "necessary?"] for row in _by_state(claims.maybe_necessary)]
    doubtful += [[*row, "forbidden?"] for row in _by_state(claims.maybe_forbidden)]
    if doubtful:
        sentence = "These may be necessary or forbidden. A greater --effort may settle them."
        yield Section("Unproved", [sentence], ["state", "action", "claim"], doubtful, is_minor=True)


def _by_state(uses: Sequence[Use]) -> list[list[str]]:
    actions: dict[str, list[str]] = {}
    for use in uses:
        actions.setdefault(use.place, []).append(use.action)
    return [[place, "; ".join(own)] for place, own in actions.items()]


def _conflict(conflict: Conflict, title: str, policies: str) -> Section:
    if not conflict.core:
        return Section(title, [f"The rules alone leave no policy{mark(conflict.proof)}."])
    if len(conflict.core) == 1:
        sentences = [f"No policy meets {conflict.core[0]}, even on its own."]
    else:
        sentences = ["These requirements cannot be met together:", *(f"  {one}" for one in conflict.core)]
    scope = f"This is proved for {policies}."
    return Section(title, [*sentences, scope, *_caveats(conflict)])


def _caveats(conflict: Conflict) -> Iterator[str]:
    if not conflict.minimal:
        yield "Fewer of them may conflict already; a greater --effort may tell."
    if not conflict.exact:
        yield _NUMERICAL


def _repairs(conflict: Conflict, title: str, memory: str) -> Section:
    rows, notes = list(repair_rows(conflict, memory)), list(repair_notes(conflict, memory))
    title = f"{title}: choose one" if rows else title
    return Section(title, (), ["instead of", "this can be met", "limit"], rows, notes)


def _breaches(threshold: Threshold) -> Section:
    title, count = f"Where {threshold.requirement} fails", counted(len(threshold.states) + threshold.omitted, "state")
    cut = [f"Only the worst {len(threshold.states)} are listed and drawn."] if threshold.omitted else []
    if not threshold.repaired:
        names = "; ".join(one.state for one in threshold.states[:_FEW_ROWS])
        lead = ", such as" if len(threshold.states) > _FEW_ROWS else ":"
        return Section(title, [f"No policy meets it in {count}{lead} {names}", *cut])
    rows = [
        [
            one.state,
            "-" if one.value is None else brief(one.value),
            "no policy meets it here" if one.unavoidable else "",
        ]
        for one in threshold.states
    ]
    sentence = f"The policy behind the repair falls short of it in {count}, the worst first."
    return Section(title, [sentence, *cut], ["state", "value", ""], rows, is_minor=True)


def _remedies(remedies: Remedies) -> Iterator[str]:
    if remedies.randomisation:
        yield {
            "yes": "Randomisation would help: there is a policy without --deterministic.",
            "no": f"Randomisation would not help{mark(remedies.with_randomisation)}.",
            "unproved": "Whether randomisation would help was not settled.",
        }[remedies.randomisation]
    if remedies.any_memory:
        found = f"Memory would help: --memory auto finds a policy with {counted(remedies.modes, 'mode')}."
        yield found if remedies.memory == "yes" else f"No memory would help{mark(remedies.with_memory)}."
        return
    yield {
        "yes": f"More memory would help: there is a policy with --memory find:{remedies.modes}.",
        "no": f"No memory of {remedies.modes} modes is enough{mark(remedies.with_memory)}; a larger one might be.",
        "unproved": "Whether more memory would help was not settled.",
    }[remedies.memory]


def _why_not(why_not: WhyNot, title: str) -> Section:
    if why_not.leeway:
        return Section(title, list(leeway_sentences(why_not.use, why_not.leeway)))
    if not (conflict := why_not.conflict):
        unproved = "That was not settled; a greater --effort may tell."
        hopeless = f"No policy satisfies the formula, with this action or without{mark(why_not.reply)}."
        return Section(title, [hopeless if why_not.possible == "no" else unproved])
    if not conflict.core:
        return Section(title, [f"The rules exclude it{mark(conflict.proof)}."])
    broken = f"{'one of ' if len(conflict.core) > 1 else ''}{', '.join(conflict.core)}"
    limits = []
    for one in conflict.thresholds:
        if one.kind == "threshold" and not (one.inside or one.parts):
            limits += [] if one.value is None else [f"With it, for {one.requirement}, {limit(one)}."]
        elif one.suffices:
            limits.append(f"It would do with {one.repaired}{' inside' if one.inside else ''}.")
    return Section(title, [f"Taking it, however rarely, would break {broken}.", *_caveats(conflict), *limits])


def legend_section(derivation: Derivation) -> Section:
    used = {rule for line in derivation.lines for rule in line.rule.split(", ")}
    return Section("Legend", (), ["rule", "meaning"], [[rule, text] for rule, text in _LEGEND.items() if rule in used])


def sections_text(sections: Iterator[Section], rows: int) -> str:
    return "\n".join(section_text(section, rows) for section in sections)


def section_text(section: Section, rows: int) -> str:
    lines = ["", table([section.title], []).lstrip(), *(table([sentence], []) for sentence in section.sentences)]
    most = min(rows, _FEW_ROWS) if section.is_minor else rows
    lines += [table(section.header, section.rows, most)] if section.rows else []
    return "\n".join([*lines, *(table([note], []) for note in section.notes)])


def derivation_text(derivation: Derivation, rows: int) -> str:
    title = f"Derivation of {derivation.formula}"
    if not derivation.lines:
        return section_text(Section(title, [f"It is {derivation.cut}."]), 0)
    nearest = sorted(derivation.lines, key=lambda line: line.depth)[: rows or None]
    shown = [
        [
            str(line.number),
            f"{' ' * line.depth}{f'[{line.via}] ' if line.via else ''}{line.state}: {line.formulas}",
            brief(line.value),
            f"{line.rule} ({line.remark})" if line.remark else line.rule,
        ]
        for line in sorted(nearest, key=lambda line: line.number)
    ]
    if hidden := len(derivation.lines) - len(nearest):
        notes = [f"... and {hidden} deeper nodes (--rows 0 prints them)"]
    else:
        notes = [f"It is {derivation.cut}."] if derivation.cut else []
    legend = legend_section(replace(derivation, lines=nearest))
    tree = Section(title, [DERIVATION_INTRO], ["#", "node", "value", "rule"], shown, notes)
    return "\n".join([section_text(tree, 0), section_text(legend, 0)])
