"""BioSemi caps: their channel labels in the order in which ActiView sends them."""

from string import ascii_uppercase

EXG = tuple(f"EXG{number}" for number in range(1, 9))
SENSORS = ("GSR1", "GSR2", "Erg1", "Erg2", "Resp", "Plet", "Temp")

_SITES = {
    16: "Fp1 Fp2 F4 Fz F3 T7 C3 Cz C4 T8 P4 Pz P3 O1 Oz O2",
    32: "Fp1 AF3 F7 F3 FC1 FC5 T7 C3 CP1 CP5 P7 P3 Pz PO3 O1 Oz "
    "O2 PO4 P4 P8 CP6 CP2 C4 T8 FC6 FC2 F4 F8 AF4 Fp2 Fz Cz",
    64: "Fp1 AF7 AF3 F1 F3 F5 F7 FT7 FC5 FC3 FC1 C1 C3 C5 T7 TP7 "
    "CP5 CP3 CP1 P1 P3 P5 P7 P9 PO7 PO3 O1 Iz Oz POz Pz CPz "
    "Fpz Fp2 AF8 AF4 AFz Fz F2 F4 F6 F8 FT8 FC6 FC4 FC2 FCz Cz "
    "C2 C4 C6 T8 TP8 CP6 CP4 CP2 P2 P4 P6 P8 P10 PO8 PO4 O2",
}

# Larger caps are labelled by position in banks of 32: their C3 is not the 10-20 site.
_BANKS = tuple(f"{bank}{number}" for bank in ascii_uppercase[:8] for number in range(1, 33))

CAPS: dict[str, tuple[str, ...]] = {
    f"biosemi{size}": tuple(_SITES[size].split()) if size in _SITES else _BANKS[:size]
    for size in (16, 32, 64, 128, 160, 256)
}
