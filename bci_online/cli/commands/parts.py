"""`bci-online parts`: what a config can choose."""

from bci_online.cli import options


def command(config: options.ConfigOption = None) -> None:
    """List every part with its kind and origin. --config adds those in its `parts` files."""
    from drivers.parts.registry import KINDS, entries

    if config is not None:
        from bci_online.config.load import load_config

        load_config(config)
    found = [entry for kind in KINDS for entry in entries(kind)]
    width = max((len(entry.name) for entry in found), default=0)
    for entry in found:
        print(f"{entry.kind:10}  {entry.name:{width}}  {entry.origin}")
