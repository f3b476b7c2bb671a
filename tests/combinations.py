"""A tiny problem that draws one of each feature, as files for pctlsynth and in the terms of brute_force.py."""

import operator
from fractions import Fraction
from itertools import islice
from math import inf

import networkx as nx
from brute_force import QUERIES, Model, deterministic_policies, reached, values
from generated import distribution

COMPARISONS = {">=": operator.ge, ">": operator.gt, "<=": operator.le, "<": operator.lt}
CONNECTIVES = {"&": operator.and_, "|": operator.or_, "=>": operator.le}
SIZE, TRAPS = 6, (4, 5)
MOST_POLICIES = 100


class Combination:
    def __init__(self, random, folder):
        self.random, self.folder = random, folder
        self.start = random.choice(["state", "each", "distribution"])
        self.initial = distribution(random, [0] if self.start == "state" else random.sample(range(3), 2))
        self.is_prism = self.start != "distribution" and random.random() < 0.5
        self.names = [f"x={state}" if self.is_prism else f"s{state}" for state in range(SIZE)]
        self.model = self._model()
        self.file = self._write("model.nm", self._prism()) if self.is_prism else self._write("model.lp", self._asp())
        self.filter = random.choice(self.reachable()) if random.random() < 0.3 else None
        self.starts = self.initial if self.filter is None else {self.filter: 1}
        self.deterministic = random.random() < 0.6
        self._draw_rules()
        self._draw_memory()
        self.policies, self.is_complete = self.brute_force(self.memory_kind)
        self._draw_formula()

    def _write(self, name, lines):
        (file := self.folder / name).write_text("\n".join(lines) + "\n")
        return file

    def _model(self):
        random = self.random

        def successors(state):
            return distribution(random, random.sample(range(SIZE), random.choice([1, 2, 2]) if state else 3))

        actions = [{action: successors(state) for action in ("left", "right")} for state in range(TRAPS[0])]
        actions += [{"stay": {trap: Fraction(1)}} for trap in TRAPS]
        marks = random.sample(["", "", "a", "a", "b", "b", "ab"], SIZE)
        labels = [{*marks[state], f"at{state}"} for state in range(SIZE)]
        for label, states in {"end": TRAPS, "init": self.initial}.items():
            for state in states:
                labels[state].add(label)
        state_costs = [Fraction(random.choice([0, 0, 0, 1] if state in TRAPS else [0, 1, 2])) for state in range(SIZE)]
        action_costs = [{action: 0 if action == "stay" else random.randint(0, 3) for action in own} for own in actions]
        return Model(actions, labels, state_costs, action_costs)

    def reachable(self):
        edges = [(s, t) for s, own in enumerate(self.model.actions) for targets in own.values() for t in targets]
        return sorted(set(self.initial).union(*(nx.descendants(nx.DiGraph(edges), state) for state in self.initial)))

    def _asp(self):
        yield "ap(a;b;end;at0;at1;at2;at3;at4;at5)."
        for state, share in self.initial.items():
            yield f'init(s{state},"{share}").' if self.start == "distribution" else f"init(s{state})."
        for state, (actions, labels, cost, action_costs) in enumerate(zip(*self.model, strict=True)):
            yield from (f"label(s{state},{label})." for label in sorted(labels - {"init"}))
            yield f"reward(cost,s{state},{cost})."
            for action, targets in actions.items():
                yield f"reward(cost,s{state},{action},{action_costs[action]})."
                yield from (f'trans(s{state},{action},s{target},"{p}").' for target, p in targets.items())

    def _prism(self):
        def among(states):
            return " | ".join(f"x={state}" for state in states)

        yield f"mdp\nmodule m\nx : [0..{SIZE - 1}];"
        for state, actions in enumerate(self.model.actions):
            for action, targets in actions.items():
                yield f"[{action}] x={state} -> " + " + ".join(f"{p} : (x'={t})" for t, p in targets.items()) + ";"
        yield f"endmodule\ninit {among(self.initial)} endinit"
        for label in sorted(set().union(*self.model.labels) - {"init"}):
            yield f'label "{label}" = {among(s for s in range(SIZE) if label in self.model.labels[s])};'
        yield 'rewards "cost"'
        for state, own in enumerate(self.model.action_costs):
            yield f"x={state} : {self.model.state_costs[state]};"
            yield from (f"[{action}] x={state} : {cost};" for action, cost in own.items())
        yield "endrewards"

    def _draw_rules(self):
        random, lines = self.random, []
        self.sight, self.forbidden = list(range(SIZE)), None
        if random.random() < 0.4:
            first, second = random.sample(range(TRAPS[0]), 2)
            self.sight[second] = first
            lines += [f"observe(S,{seen}) :- label(S,at{state})." for state, seen in enumerate(self.sight)]
        if random.random() < 0.3:
            self.forbidden = random.choice([s for s in self.reachable() if s not in TRAPS]), "left"
            lines.append(f":- use(S,left), label(S,at{self.forbidden[0]}).")
        self.rules = self._write("rules.lp", lines) if lines else None

    def _draw_memory(self):
        """`memory` is the option's text. `next_mode` is for a memory that is given, and its first mode is 0."""
        kind = self.memory_kind = self.random.choice([None, "given", "last:1", "seen:a", "find:2", "auto"])
        self.memory, following = kind, [[0] * SIZE]
        if kind == "given":
            following = [[flips[seen] for seen in self.sight] for flips in map(self._flips, range(2))]
            changes = [
                f"delta(m{mode},S,m{after}) :- label(S,at{state})."
                for mode in (0, 1)
                for state, after in enumerate(following[mode])
            ]
            self.memory = str(self._write("memory.lp", ["mode(m0;m1). start(S,m0) :- init(S).", *changes]))
        elif kind == "last:1":
            following = [[1 + seen for seen in self.sight]] * (SIZE + 1)
        elif kind == "seen:a":
            following = [[int("a" in labels) for labels in self.model.labels], [1] * SIZE]
        self.next_mode = following
        self.memory_sees_too_much = any(row[s] != row[seen] for row in following for s, seen in enumerate(self.sight))

    def _flips(self, _):
        return self.random.choices([0, 1], k=SIZE)

    def brute_force(self, kind):
        """Deterministic policies that keep the rules, and whether those are all that have this kind of memory."""

        def listed(next_modes):
            def options(mode, state):
                actions = [action for action in self.model.actions[state] if (state, action) != self.forbidden]
                pairs = [(action, after) for action in actions for after in next_modes(mode, state)]
                return self.random.sample(pairs, len(pairs))

            return deterministic_policies(self.model, self.starts, 0, options, self.sight)

        plain = list(listed(lambda *_: [0]))
        if kind in ("find:2", "auto"):
            return plain + [one for _ in range(30) for one in islice(listed(lambda *_: [0, 1]), 1)], False
        found = list(islice(listed(lambda mode, state: [self.next_mode[mode][state]]), MOST_POLICIES))
        return (found, True) if found and len(found) < MOST_POLICIES else (found + plain, False)

    def value(self, policy, query, worst):
        """At the start. Of several initial states the worst counts."""
        own = values(self.model, policy, query, self.starts)
        return worst(own.values()) if self.start == "each" else sum(p * own[s] for s, p in self.starts.items())

    def _draw_formula(self):
        """Thresholds are values of policies, often the best, so that a small mistake changes the verdict."""
        random, self.bounds = self.random, []
        for query in random.sample(QUERIES, random.choice([1, 2])):
            comparison = random.choice([">=", ">=", ">", "<=", "<=", "<"])
            worst, best = (min, max) if ">" in comparison else (max, min)
            some = random.sample(self.policies, min(len(self.policies), random.choice([1, 3, 30])))
            threshold = best(self.value(policy, query, worst) for policy in some)
            self.bounds.append((query, comparison, 20 if threshold == inf else threshold))
        self.connective, self.condition = random.choice(["&", "&", "|", "=>"]), random.choice([None, None, None, "b"])
        self.formula = f" {self.connective} ".join(f"{q.operator}{c}{z} [ {q.body} ]" for q, c, z in self.bounds)
        if self.condition:
            self.formula = f'"{self.condition}" => ({self.formula})'
        if self.filter is not None:
            self.formula = f'filter(state, {self.formula}, "at{self.filter}")'
        has_objective = self.filter is None and self.deterministic and random.random() < 0.4
        self.objective = (random.choice(["maximize", "minimize"]), random.choice(QUERIES)) if has_objective else None

    def holds(self, policy):
        own = [values(self.model, policy, query, self.starts) for query, _, _ in self.bounds]

        def from_start(weights):
            truths = [
                COMPARISONS[comparison](sum(p * value[state] for state, p in weights.items()), threshold)
                for value, (_, comparison, threshold) in zip(own, self.bounds, strict=True)
            ]
            is_asked = not self.condition or all(self.condition in self.model.labels[state] for state in weights)
            return not is_asked or (CONNECTIVES[self.connective](*truths) if len(truths) == 2 else truths[0])

        return all(map(from_start, [{state: 1} for state in self.starts] if self.start == "each" else [self.starts]))

    def uses(self, policy):
        """The pairs of a state and an action."""
        pairs = reached(self.model, policy, self.starts)
        return {(state, action) for mode, state in pairs for action, _ in policy.outcomes(mode, state)}

    def arguments(self):
        """Of a command that searches."""
        words = [self.file, "-f", self.formula]
        words += ["--deterministic"] if self.deterministic else []
        words += ["--memory", self.memory] if self.memory else []
        return words + (["--with", self.rules] if self.rules else [])
