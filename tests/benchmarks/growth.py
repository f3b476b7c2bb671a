"""How the time and memory of building and grounding grow with a constant of the model."""

import argparse
import json

from processes import PCTLSYNTH, measure


def main():
    parser = argparse.ArgumentParser(description=__doc__, epilog="Further arguments go to `pctlsynth solve`.")
    parser.add_argument("model")
    parser.add_argument("sizes", help="a constant and its values, as in n=10,32,100")
    parser.add_argument("--limit", type=float, default=600, help="seconds for one run")
    options, further = parser.parse_known_args()
    name, values = options.sizes.split("=")
    print("| size | states | verdict | building s | grounding s | total s | MB |\n|" + "---|" * 7)
    for value in values.split(","):
        run = measure(
            [*PCTLSYNTH, "solve", options.model, "-c", f"{name}={value}", *further, "--json", "--stats"], options.limit
        )
        result = json.loads(run.output)
        seconds = [f"{result['stats']['seconds'].get(phase, 0):.2f}" for phase in ("building", "grounding", "total")]
        cells = [
            f"{name}={value}",
            result["stats"]["counts"]["states"],
            result["verdict"],
            *seconds,
            f"{run.megabytes:.0f}",
        ]
        print("| " + " | ".join(map(str, cells)) + " |", flush=True)


if __name__ == "__main__":
    main()
