"""Print the table. The exit status says whether all answers agreed, and nothing about speed."""

import argparse
import importlib
import os
import sys

GROUPS = (
    "dissimilarities",
    "estimation",
    "arrays",
    "simulation",
    "transport",
    "locating",
    "smoothing",
    "stations",
    "maps",
    "workers",
    "releases",
)
# The first takes ten minutes, and the second over half an hour.
ON_REQUEST = (
    "survey",
    "recordings",
)


def main() -> int:
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument("--only", choices=GROUPS + ON_REQUEST, action="append")
    groups = parser.parse_args().only or GROUPS
    # Set before any library loads: every side gets one thread.
    os.environ.update(
        OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", TF_CPP_MIN_LOG_LEVEL="3", TF_ENABLE_ONEDNN_OPTS="1"
    )
    print("| Work | Ours | Baseline | Ratio | Target | Answers |\n|---|---|---|---|---|---|")
    agreed = True
    for group in groups:
        for result in importlib.import_module(f"benchmarks.{group}").measure():
            print(result.row(), flush=True)
            agreed &= result.agrees
    return 0 if agreed else 1


if __name__ == "__main__":
    sys.exit(main())
