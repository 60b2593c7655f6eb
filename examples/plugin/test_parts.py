"""bci-online's own contract checks, run on these parts: pytest test_parts.py"""

import pytest
from lab_parts import adaptation, decoder, display, output, source

from bci_online.parts import check_part


@pytest.mark.parametrize(
    "part", [source.Toy, decoder.TangentLogistic, adaptation.RunningMean, display.Balloon]
)
def test_a_part_keeps_the_contract(part):
    check_part(part)


def test_the_output_keeps_the_contract(tmp_path):
    check_part(output.TextFile, file=str(tmp_path / "device.txt"))
