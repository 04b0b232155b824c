"""`python -m benchmarks [SECTION ...]` prints each section as a Markdown table."""

import os
import sys

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from benchmarks import (
    ablation,
    commands,
    finding,
    importance,
    kernels,
    large,
    methods,
    scaling,
    static,
    steering,
    time_to_answer,
)
from rarecli.runner.provenance import provenance

SECTIONS = {
    "kernels": kernels.against_scalar_loops,
    "haswell": kernels.without_avx512,
    "large": large.against_the_release,
    "methods": methods.against_the_bare_kernel,
    "truncation": methods.truncation_gain,
    "fig": importance.against_fig,
    "gains": steering.against_the_release,
    "choice": steering.against_named_methods,
    "learned": importance.learned_against_exact,
    "routes": importance.two_routes,
    "kinds": importance.other_kinds,
    "static": static.against_subset_sampling,
    "find": finding.against_one_run,
    "depth": scaling.with_depth,
    "size": scaling.with_size,
    "start": commands.first_command,
    "commands": commands.whole_commands,
    "audit": commands.cost_of_the_audit,
    "problems": commands.field_problems,
    "release": time_to_answer.against_the_last_release,
    "ablation": ablation.ablate,
    "auto": commands.only_the_question,
}


def main(names: list[str]) -> None:
    if unknown := set(names) - set(SECTIONS):
        sys.exit(f"No such section: {', '.join(unknown)}. There are {', '.join(SECTIONS)}.")
    about = provenance(None)
    print(f"{about['processor']}, {os.cpu_count()} cores, {about['versions']}")
    for name in names or [name for name in SECTIONS if name != "ablation"]:  # That takes hours.
        print(f"\n## {name}\n")
        for number, cells in enumerate(SECTIONS[name]()):
            print(f"| {' | '.join(cells)} |", flush=True)
            if number == 0:
                print("|---" * len(cells) + "|")


if __name__ == "__main__":
    main(sys.argv[1:])
