"""Training the ConvNets. This is the only module that imports torch."""

import logging
import math
from collections.abc import Iterable

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from bci_online.decoding.architectures import LOG_FLOOR, Architecture
from bci_online.decoding.base import Array, Labels
from bci_online.decoding.lda import Linear
from bci_online.decoding.settings import ConvNetSettings

_log = logging.getLogger(__name__)

_DROPOUT = 0.5
_NORM_EPSILON = 1e-5
_WEIGHT_DECAY = 0.01


class Network(nn.Module):
    """Maps (trials, channels, samples) to logits, (trials, classes, crops).

    The last layer reads `positions` steps. When `dense`, strides become dilations, which gives
    the prediction of a crop starting at every sample, in one pass and without padding.
    """

    def __init__(
        self, shape: Architecture, *, n_channels: int, n_classes: int, positions: int, dense: bool
    ) -> None:
        super().__init__()
        self.shape, self.dense = shape, dense
        sizes = shape.filters
        self.temporal = _glorot(sizes[0], 1, shape.kernel)
        self.spatial = _glorot(sizes[0], sizes[0], n_channels)
        self.later = nn.ParameterList(
            _glorot(sizes[block], sizes[block - 1], shape.kernel) for block in range(1, len(sizes))
        )
        self.norms = nn.ModuleList(nn.BatchNorm1d(size, _NORM_EPSILON) for size in sizes)
        self.last = nn.Parameter(torch.zeros(n_classes, sizes[-1], positions))
        self.bias = nn.Parameter(torch.zeros(n_classes))

    def kernels(self) -> list[Tensor]:
        # Nothing stands between the temporal and the spatial layer, so they run as one.
        return [torch.einsum("ofc,fk->ock", self.spatial, self.temporal[:, 0]), *self.later]

    def forward(self, x: Tensor) -> Tensor:
        shape, dilation = self.shape, 1
        stride = 1 if self.dense else shape.stride
        for kernel, norm in zip(self.kernels(), self.norms, strict=True):
            x = norm(functional.conv1d(x, kernel, dilation=dilation))
            if shape.log_power:
                x = functional.avg_pool1d(x * x, shape.pool, stride).clamp(min=LOG_FLOOR).log()
            else:  # ELU rises, so pooling first gives the same result for less work
                x = functional.elu(functional.max_pool1d(x, shape.pool, stride, dilation=dilation))
            x = functional.dropout(x, _DROPOUT, self.training)
            dilation *= shape.stride // stride
        return functional.conv1d(x, self.last, self.bias, dilation=dilation)

    def settle(self, batches: Iterable[Tensor]) -> None:
        """Measure batch norm's statistics afresh, with the final weights and without dropout.

        Those gathered in training lag behind the weights, and count dropout's noise as variance.
        """
        self.eval()
        for norm in self.modules():
            if isinstance(norm, nn.BatchNorm1d):
                norm.reset_running_stats()
                norm.train().momentum = None  # a plain mean over the batches
        with torch.no_grad():
            for batch in batches:
                self(batch)
        self.eval()

    def export(self) -> tuple[list[tuple[Array, Array]], Linear]:
        """Return each block's kernel and bias with its batch norm folded in, and the last layer."""
        blocks = []
        for kernel, norm in zip(self.kernels(), self.norms, strict=True):
            state = {name: _array(value) for name, value in norm.state_dict().items()}
            gain = state["weight"] / np.sqrt(state["running_var"] + _NORM_EPSILON)
            bias = state["bias"] - gain * state["running_mean"]
            blocks.append((gain[:, None, None] * _array(kernel), bias))
        return blocks, Linear(_array(self.last.flatten(1).T), _array(self.bias))


def _glorot(*size: int) -> nn.Parameter:
    return nn.Parameter(nn.init.xavier_uniform_(torch.empty(size)))


def _array(tensor: Tensor) -> Array:
    return np.ascontiguousarray(tensor.detach().cpu().numpy(), dtype=np.float64)


def tied_loss(logits: Tensor, labels: Tensor, class_weights: Tensor) -> Tensor:
    """Return the crops' mean cross-entropy with the label, plus that with the next crop."""
    log_p = logits.log_softmax(dim=1)
    targets = functional.one_hot(labels, len(class_weights)) * class_weights
    loss = -(log_p * targets[:, :, None]).sum(dim=1).mean()
    if logits.shape[2] > 1:
        loss = loss - (log_p[:, :, :-1] * log_p[:, :, 1:].exp()).sum(dim=1).mean()
    return loss


def train(
    shape: Architecture,
    signals: Array,
    labels: Labels,
    settings: ConvNetSettings,
    *,
    positions: int,
    seed: int,
) -> Network:
    """Train for a fixed number of epochs with AdamW, on a GPU if there is one."""
    device = torch.device("cuda" if torch.cuda.is_available() else "cpu")
    counts = np.bincount(labels)
    class_weights = torch.tensor(counts.mean() / counts, dtype=torch.float32, device=device)
    inputs = torch.tensor(signals, dtype=torch.float32, device=device)
    targets = torch.tensor(labels, dtype=torch.int64, device=device)
    n_batches = math.ceil(len(labels) / settings.batch_trials)
    with torch.random.fork_rng(), torch.backends.cudnn.flags(enabled=True, deterministic=True):
        torch.manual_seed(seed)
        network = Network(
            shape,
            n_channels=signals.shape[1],
            n_classes=len(counts),
            positions=positions,
            dense=settings.training == "cropped",
        ).to(device)
        optimiser = torch.optim.AdamW(
            network.parameters(), settings.learning_rate, weight_decay=_WEIGHT_DECAY, fused=True
        )
        schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimiser, settings.epochs)
        for epoch in range(1, settings.epochs + 1):
            # Batches of nearly equal size: a last one of a single trial would upset batch norm.
            for batch in torch.randperm(len(labels)).tensor_split(n_batches):
                loss = tied_loss(network(inputs[batch]), targets[batch], class_weights)
                optimiser.zero_grad()
                loss.backward()
                optimiser.step()
            schedule.step()
            if epoch % 20 == 0:
                _log.info("ConvNet: epoch %d of %d, loss %.3f", epoch, settings.epochs, loss.item())
    network.settle(inputs[start::n_batches] for start in range(n_batches))
    return network
