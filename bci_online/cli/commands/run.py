"""`bci-online run`: a live session."""

from bci_online.cli import options


def command(
    model: options.ModelOption,
    out: options.OutOption,
    config: options.ConfigOption = None,
    headless: options.HeadlessOption = False,
    no_stimulus: options.NoStimulusOption = False,
    trials: options.TrialsOption = None,
    overrides: options.SetOption = None,
) -> None:
    """Run a live session: cue, record, decode and give feedback."""
    from bci_online.cli.summaries import summary_even_on_a_fault
    from bci_online.cli.views import choose_view
    from bci_online.session.live import run

    view = choose_view(headless=headless, wait_for_start=not no_stimulus)
    with summary_even_on_a_fault(out):
        run(
            model,
            out,
            config,
            overrides=overrides,
            trials=trials,
            stimulus=not no_stimulus,
            view=view,
        )
