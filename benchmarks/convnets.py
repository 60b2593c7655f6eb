"""The table of `decoders` for the ConvNets, which need the `deep` extra and some minutes."""

from benchmarks.decoders import table


def report() -> str:
    return table(with_extra=True)
