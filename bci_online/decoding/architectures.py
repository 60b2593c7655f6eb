"""The shapes of the Shallow and Deep ConvNets (Schirrmeister et al. 2017), at 128 Hz.

Pools are shorter than the originals, which were sized for 250 Hz, so that they span about the
same time and a 2 s window has room for crops.
"""

from dataclasses import dataclass

RATE_HZ = 128.0
LOG_FLOOR = 1e-6


@dataclass(frozen=True)
class Architecture:
    """Blocks of convolution, batch norm, non-linearity and pooling; lengths are in samples."""

    filters: tuple[int, ...]  # one entry a block
    kernel: int
    pool: int
    stride: int
    log_power: bool  # square, mean pool and log; otherwise ELU and max pool

    def positions(self, n_samples: int) -> int:
        """Return how many steps in time are left after the last block."""
        for _ in self.filters:
            n_samples = (n_samples - self.kernel + 1 - self.pool) // self.stride + 1
        return n_samples

    @property
    def min_samples(self) -> int:
        """The shortest input that leaves one position."""
        spacing = sum(self.stride**block for block in range(len(self.filters)))
        return 1 + (self.kernel + self.pool - 2) * spacing


ARCHITECTURES = {
    "shallow": Architecture((40,), kernel=25, pool=38, stride=8, log_power=True),
    "deep": Architecture((25, 50, 100, 200), kernel=10, pool=2, stride=2, log_power=False),
}
