"""How time and memory grow: with a constant of the given model, or else with each of the shapes in shapes.py."""

import argparse
import json
import tempfile
from pathlib import Path

from processes import PCTLSYNTH, measure
from shapes import SHAPES


def main():
    parser = argparse.ArgumentParser(description=__doc__, epilog="Further arguments go to `pctlsynth`.")
    parser.add_argument("model", nargs="?")
    parser.add_argument("sizes", nargs="?", help="a constant and its values, as in n=10,32,100")
    parser.add_argument("--limit", type=float, help="seconds for one run; 600 for a model, and 30 for a shape")
    parser.add_argument("--scale", type=float, default=1, help="a factor for the sizes of the shapes")
    options, further = parser.parse_known_args()
    if options.sizes:
        grow_constant(options.model, options.sizes, further, options.limit or 600)
    elif options.model:
        parser.error("a model needs sizes")
    else:
        grow_shapes(options.scale, further, options.limit or 30)


def grow_constant(model, sizes, further, limit):
    name, values = sizes.split("=")
    print("| size | states | verdict | building s | grounding s | total s | MB |\n|" + "---|" * 7)
    for value in values.split(","):
        run = measure([*PCTLSYNTH, "solve", model, "-c", f"{name}={value}", *further, "--json", "--stats"], limit)
        result = json.loads(run.output)
        seconds = [f"{result['stats']['seconds'].get(phase, 0):.2f}" for phase in ("building", "grounding", "total")]
        states = result["stats"]["counts"]["states"]
        print_row(f"{name}={value}", states, result["verdict"], *seconds, f"{run.megabytes:.0f}")


def grow_shapes(scale, further, limit):
    """Each cell has the smaller run and then the larger. The times include start-up."""
    print("| shape | sizes | outcomes | s | MB |\n|" + "---|" * 5)
    for name, shape in SHAPES.items():
        size, (command, *arguments), columns = max(round(shape.size * scale), 1), shape.arguments, []
        for own in (size, 10 * size):
            with tempfile.TemporaryDirectory() as folder:
                (model := Path(folder, "model" + shape.suffix)).write_text(shape.write(own))
                run = measure([*PCTLSYNTH, command, model, *arguments, *further], limit)
            columns.append((f"{own:,}", outcome(run), f"{run.seconds:.1f}", f"{run.megabytes:.0f}"))
        print_row(name, *map(" / ".join, zip(*columns, strict=True)))


def outcome(run):
    if run.timed_out:
        return "too slow"
    return {0: "answered", 1: "negative", 2: "refused", 3: "unknown"}.get(run.status, "died")


def print_row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


if __name__ == "__main__":
    main()
