"""Four of our networks in PyTorch. `train_speed` starts this, in an environment of its own.

It prints the network's weight count. Then, for each line that it reads, it runs a few training
steps and prints their speed in images per second.
"""

import sys
import time
from collections.abc import Callable
from dataclasses import dataclass

import torch
from torch import nn
from torch.nn import functional


def tsc_m() -> nn.Module:
    def pair(inputs: int, outputs: int) -> list[nn.Module]:
        first = nn.Conv2d(inputs, outputs, 3)
        second = nn.Conv2d(outputs, outputs, 3)
        return [first, nn.ReLU(inplace=True), second, nn.MaxPool2d(2), nn.ReLU()]

    head = nn.Dropout(0.25), nn.Linear(1600, 512), nn.ReLU(), nn.Dropout(), nn.Linear(512, 43)
    return nn.Sequential(*pair(1, 32), *pair(32, 64), nn.Flatten(), *head)


class EnetV2(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        separable = [
            nn.Sequential(
                nn.Conv2d(n, n, 3, padding=1, groups=n, bias=False), nn.Conv2d(n, 2 * n, 1)
            )
            for n in (32, 64)
        ]
        self.blocks = nn.ModuleList([nn.Conv2d(1, 32, 5, padding=2), *separable])
        self.head = nn.Sequential(nn.Linear(3584, 80), nn.ReLU(), nn.Dropout(), nn.Linear(80, 43))

    def forward(self, x: torch.Tensor) -> torch.Tensor:
        earlier: list[torch.Tensor] = []
        for index, layer in enumerate(self.blocks):
            if index:
                earlier = [functional.max_pool2d(maps, 2) for maps in (*earlier, x)]
            x = functional.dropout(functional.max_pool2d(layer(x), 2).relu(), 0.1)
        return self.head(torch.cat([maps.flatten(1) for maps in (*earlier, x)], 1))


def block(inputs: int, outputs: int, size: int = 3, stride: int = 1, pad: int = 1) -> nn.Module:
    convolution = nn.Conv2d(inputs, outputs, size, stride, pad, bias=False)
    return nn.Sequential(convolution, nn.BatchNorm2d(outputs), nn.ReLU(inplace=True))


class Signnet(nn.Module):
    """This gets its five input maps ready-made, whereas ours computes them within the step."""

    def __init__(self) -> None:
        super().__init__()
        pool = nn.MaxPool2d(2)
        self.early = nn.Sequential(
            block(5, 32, size=6, stride=2, pad=2), block(32, 48), pool, block(48, 96)
        )
        self.middle = block(96, 96)
        head = nn.Flatten(), nn.Dropout(0.15), nn.Linear(1440, 44)
        self.late = nn.Sequential(pool, block(96, 160), block(160, 160, pad=0), *head)

    def forward(self, x: torch.Tensor) -> torch.Tensor:
        x = self.early(x)
        return self.late(x + self.middle(x))


class Signfinder(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.fine = nn.Sequential(
            block(3, 32, size=4, stride=4, pad=0), block(32, 32, size=4, stride=2), block(32, 32)
        )
        self.down = block(32, 64, size=2, stride=2, pad=0)
        self.up = block(64, 32, size=1, pad=0)
        self.coarse = nn.ModuleList([block(64, 64), block(64, 64)])
        self.head = nn.Sequential(block(32, 32), nn.Conv2d(32, 5, 1))

    def forward(self, x: torch.Tensor) -> torch.Tensor:
        fine = self.fine(x)
        x = self.down(fine)
        for layer in self.coarse:
            x = x + layer(x)
        return self.head(fine + functional.interpolate(self.up(x), scale_factor=2))


@dataclass(frozen=True)
class Peer:
    """A network and the shapes of its data. All are trained with a plain cross-entropy loss."""

    build: Callable[[], nn.Module]
    input_shape: tuple[int, int, int]  # channels, height, width
    classes: int
    grid: tuple[int, ...] = ()  # a detector has one target per cell of this grid


PEERS = {
    "tsc_m": Peer(tsc_m, input_shape=(1, 32, 32), classes=43),
    "enet_v2": Peer(EnetV2, input_shape=(1, 32, 32), classes=43),
    "signnet": Peer(Signnet, input_shape=(5, 40, 40), classes=43),
    "signfinder": Peer(Signfinder, input_shape=(3, 96, 96), classes=5, grid=(12, 12)),
}


def main(name: str, batch_size: int, steps: int) -> None:
    peer = PEERS[name]
    # Channels last and the fused optimiser are PyTorch's fastest eager settings on a CPU.
    layout = torch.channels_last
    model = peer.build().to(memory_format=layout)
    optimizer = torch.optim.AdamW(model.parameters(), fused=True)
    images = [
        torch.randn(batch_size, *peer.input_shape).to(memory_format=layout) for _ in range(steps)
    ]
    class_ids = torch.randint(peer.classes, (steps, batch_size, *peer.grid))
    print(sum(weight.numel() for weight in model.parameters()), flush=True)
    for _ in sys.stdin:
        started = time.perf_counter()
        for batch, targets in zip(images, class_ids, strict=True):
            optimizer.zero_grad()
            functional.cross_entropy(model(batch), targets).backward()
            optimizer.step()
        print(steps * batch_size / (time.perf_counter() - started), flush=True)


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]), int(sys.argv[3]))
