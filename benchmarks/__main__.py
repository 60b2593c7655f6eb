"""Run benchmarks and print one table: `python -m benchmarks [NAME...]`."""

import argparse
import importlib
import multiprocessing
import os
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor

from benchmarks.table import Row, print_table
from drivers.loopback import confine_lsl

NAMES = ("latency", "throughput", "scaling", "soak", "kills")


def _rows(names: list[str]) -> Iterator[Row]:
    for name in names:  # a fresh process each, so that none inherits another's memory
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
            yield from process.submit(
                importlib.import_module(f"benchmarks.{name}").measure
            ).result()


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"of {', '.join(NAMES)}")
    names = parser.parse_args().names or list(NAMES)
    if unknown := set(names) - set(NAMES):
        parser.error(f"no benchmark {', '.join(unknown)}; choose from {', '.join(NAMES)}")
    confine_lsl()
    # Spinning BLAS threads would count as the peer stack's CPU time.
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ[variable] = "1"
    print_table(_rows(names))


if __name__ == "__main__":
    main()
