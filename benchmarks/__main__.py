"""Run benchmarks and print their tables: `python -m benchmarks NAME... [--write]`.

A benchmark is a module here with `measure()`, which returns rows of measure, target and result, or
with `report()`, which returns Markdown.
"""

import argparse
import multiprocessing
import os
import re
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from benchmarks.table import machine, run
from drivers.lsl.loopback import confine_lsl

_FOLDER = Path(__file__).parent
NAMES = sorted(
    path.stem
    for path in _FOLDER.glob("*.py")
    if re.search(r"^def (measure|report)\(\)", path.read_text("utf-8"), re.MULTILINE)
)


def _write(name: str, text: str) -> None:
    """Put the text, unedited, between the benchmark's two marks in the manual."""
    block = re.compile(rf"(<!-- benchmarks {name} -->\n).*?(<!-- end -->)", re.DOTALL)
    for page in (_FOLDER.parent / "docs").rglob("*.md"):
        after, count = block.subn(lambda m: f"{m[1]}{text}\n{m[2]}", page.read_text("utf-8"))
        if count:
            page.write_text(after, "utf-8", newline="\n")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"of {', '.join(NAMES)}")
    parser.add_argument("--write", action="store_true", help="also put the tables into docs/")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(NAMES):
        parser.error(f"no benchmark {', '.join(unknown)}; choose from {', '.join(NAMES)}")
    confine_lsl()
    # Spinning BLAS threads would count as the peer stack's CPU time.
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ[variable] = "1"
    print(machine(), flush=True)
    for name in arguments.names or NAMES:  # a fresh process each, so that none inherits memory
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
            text = process.submit(run, name).result()
        print(f"\n{text}", flush=True)
        if arguments.write:
            _write(name, text)


if __name__ == "__main__":
    main()
