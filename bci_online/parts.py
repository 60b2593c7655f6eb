"""Everything that a lab's own part imports. docs/how-to/add-a-part.md shows one of each kind."""

from pydantic import Field

from bci_online.adaptation.base import NO_CUE, Adaptation, Moved
from bci_online.adaptation.calibration import SourceDomain
from bci_online.contracts import check_part
from bci_online.decoding.base import Decoder
from bci_online.decoding.pipeline import PipelineDecoder
from drivers.amplifier import Amplifier, Chunk, Found
from drivers.errors import InputError
from drivers.outputs.base import Output
from drivers.settings import Settings
from drivers.source import Marker, StreamInfo
from stimulus.displays.base import Canvas, Display, Frame
from stimulus.evidence import Evidence

__all__ = [
    "NO_CUE",
    "Adaptation",
    "Amplifier",
    "Canvas",
    "Chunk",
    "Decoder",
    "Display",
    "Evidence",
    "Field",
    "Found",
    "Frame",
    "InputError",
    "Marker",
    "Moved",
    "Output",
    "PipelineDecoder",
    "Settings",
    "SourceDomain",
    "StreamInfo",
    "check_part",
]
