"""Measure speed and memory, each as a ratio to a baseline in the same run.

    python benchmarks/run.py [GROUP ...] [--full] [--work DIR]

docs/performance.md has the method and the current figures. Peak memory needs Linux or macOS.
"""

import argparse
import tempfile
from functools import partial
from pathlib import Path

import blocks
import centre
import districts
import interrupts
import layouts
import matched
import mathematics
import post_strata
import processes
import together

SIZED = {
    "small": processes.small,
    "refutation": processes.refutation,
    "joint": processes.joint,
    "centre": centre.run,
    "matched": matched.run,
    "post_strata": post_strata.run,
    "layouts": layouts.run,
    "districts": districts.run,
    "hamilton": districts.hamilton,
    "laws": districts.laws,
    "interrupts": interrupts.run,
}
FULL_ONLY = {
    "mathematics": mathematics.run,
    "large": processes.large,
    "blocks": blocks.run,
    "together": together.run,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("groups", nargs="*", help=f"any of {', '.join(SIZED | FULL_ONLY)}")
    parser.add_argument("--full", action="store_true", help="repeat more, and add the US' size")
    parser.add_argument("--work", help="where to put the synthetic and spilled data: 30 GB if full")
    arguments = parser.parse_args()
    groups = {name: partial(run, full=arguments.full) for name, run in SIZED.items()} | FULL_ONLY
    print("| Work | Measured | Baseline | Ratio |\n|---|---|---|---|")
    with tempfile.TemporaryDirectory(dir=arguments.work) as work:
        for name in arguments.groups or (groups if arguments.full else SIZED):
            for row in groups[name](Path(work)):
                print("| " + " | ".join(row) + " |", flush=True)


if __name__ == "__main__":
    main()
