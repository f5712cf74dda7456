"""python -m benchmarks [SUITE ...]. Prints Markdown tables."""

import argparse
import compileall

from benchmarks import cursors, embeddings, inner, shapes, suites

WHOLE = "duckdb postgresql growth options prepare monitor em early labels profiles workers"
SUITES = {name: getattr(suites, name) for name in WHOLE.split()}
SUITES |= {"shapes": shapes.shapes, "cursors": cursors.cursors}
SUITES |= {"embeddings": embeddings.embeddings, "vectors": embeddings.other_work}
SUITES |= {"kernel": lambda args: inner.kernel(), "merging": lambda args: inner.merging()}

parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
parser.add_argument(
    "suites", nargs="*", metavar="SUITE", help=f"of: {', '.join(SUITES)}; default all"
)
parser.add_argument("--rounds", type=int, default=3)
parser.add_argument("--chart", action="store_true", help="redraw the README's chart")
parser.add_argument(
    "--parquet",
    nargs=2,
    action="append",
    default=[],
    metavar=("FILE", "K"),
    help="add a real table wherever flights is used",
)
arguments = parser.parse_args()
if unknown := set(arguments.suites) - set(SUITES):
    parser.error(f"no suite {', '.join(unknown)}")
# An installed package has its bytecode, as the peers do; a checkout may not.
compileall.compile_dir(suites.HERE.parent / "scalclust", quiet=1)
for name in arguments.suites or SUITES:
    SUITES[name](arguments)
