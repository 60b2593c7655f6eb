"""`bci-online evaluate`: compare methods over people and sessions."""

from pathlib import Path
from typing import Annotated, Any

import typer

from bci_online.cli.options import SetOption
from drivers.errors import RunError


def _option(flag: str, metavar: str, text: str, minimum: int | None = None) -> Any:
    return typer.Option(flag, metavar=metavar, help=text, min=minimum, show_default=False)


def command(
    data: Annotated[
        Path, typer.Argument(metavar="DATA", help="A folder of recordings, or a BIDS root.")
    ],
    train: Annotated[
        str | None,
        _option("--train", "SESSIONS", "As in 1-3. Default: those before --test, or the first."),
    ] = None,
    test: Annotated[
        str | None, _option("--test", "SESSIONS", "As in 4,5. Default: all the others.")
    ] = None,
    people: Annotated[str | None, _option("--people", "PEOPLE", "Only these, as in 1,3.")] = None,
    task: Annotated[str | None, _option("--task", "TASK", "Only this BIDS task.")] = None,
    leave_one_out: Annotated[
        bool, typer.Option("--leave-one-out", help="Train each person's model on the other people.")
    ] = False,
    configs: Annotated[
        list[str] | None, _option("--config", "C", "A preset or a TOML file. Repeat to compare.")
    ] = None,
    decoders: Annotated[
        str | None, _option("--decoders", "KINDS", "As in csp-lda,fbcsp-elm, or all.")
    ] = None,
    methods: Annotated[
        str | None,
        _option("--methods", "METHODS", "As in none,rpa, or all. Default: none, ea, the config's."),
    ] = None,
    permutations: Annotated[
        int, _option("--permutations", "N", "Train and test N more times on permuted labels.", 0)
    ] = 0,
    pseudo_online_s: Annotated[
        float | None,
        _option("--pseudo-online", "SECONDS", "Also score sliding windows in a task this long."),
    ] = None,
    out: Annotated[
        Path | None, _option("--out", "DIR", "A new or empty folder for tables and figures.")
    ] = None,
    jobs: Annotated[
        int | None, _option("--jobs", "N", "Processes. Default: one a core.", 1)
    ] = None,
    scheduler: Annotated[
        str | None, _option("--scheduler", "ADDRESS", "Run on this Dask scheduler's cluster.")
    ] = None,
    overrides: SetOption = None,
) -> None:
    """Compare methods, decoders and presets over people and sessions."""
    from bci_online.analysis.evaluation.results import write_results
    from bci_online.analysis.evaluation.study import evaluate
    from bci_online.analysis.evaluation.text import describe
    from bci_online.storage.folder import claim_folder

    if out:
        claim_folder(out)  # an unwritable place is found now, not after hours of work
    study = evaluate(
        data,
        train=train,
        test=test,
        people=people,
        task=task,
        leave_one_out=leave_one_out,
        configs=configs or (),
        decoders=decoders,
        methods=methods,
        overrides=overrides or (),
        permutations=permutations,
        pseudo_online_s=pseudo_online_s,
        jobs=jobs,
        scheduler=scheduler,
    )
    try:  # neither a closed pipe nor a full disk may take both copies of the results
        if out:
            write_results(study, out)
    finally:
        print(describe(study), flush=True)
    print(f"Tables and figures: {out}" if out else "Add --out DIR for tables and figures.")
    if study.failures:
        raise RunError("The results are incomplete: see the lines that start with FAILED.")
