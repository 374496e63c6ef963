"""`tsc_m` and `enet_v2` in PyTorch, for `train_speed` alone; it runs in an environment of its own.

Prints the weight count; then, for each line read, the images a second of a few training steps.
"""

import sys
import time

import torch
from torch import nn
from torch.nn import functional


def tsc_m() -> nn.Module:
    def block(inputs: int, outputs: int) -> list[nn.Module]:
        first, second = nn.Conv2d(inputs, outputs, 3), nn.Conv2d(outputs, outputs, 3)
        return [first, nn.ReLU(inplace=True), second, nn.MaxPool2d(2), nn.ReLU()]

    head = nn.Dropout(0.25), nn.Linear(1600, 512), nn.ReLU(), nn.Dropout(), nn.Linear(512, 43)
    return nn.Sequential(*block(1, 32), *block(32, 64), nn.Flatten(), *head)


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
        for index, block in enumerate(self.blocks):
            if index:
                earlier = [functional.max_pool2d(maps, 2) for maps in (*earlier, x)]
            x = functional.dropout(functional.max_pool2d(block(x), 2).relu(), 0.1)
        return self.head(torch.cat([maps.flatten(1) for maps in (*earlier, x)], 1))


def main(name: str, batch_size: int, steps: int) -> None:
    # Channels last and the fused optimiser are PyTorch's fastest eager settings on a CPU.
    layout = torch.channels_last
    model = (tsc_m() if name == "tsc_m" else EnetV2()).to(memory_format=layout)
    optimizer = torch.optim.AdamW(model.parameters(), fused=True)
    images = torch.randn(steps, batch_size, 1, 32, 32)
    class_ids = torch.randint(43, (steps, batch_size))
    print(sum(weight.numel() for weight in model.parameters()), flush=True)
    for _ in sys.stdin:
        started = time.perf_counter()
        for batch, targets in zip(images, class_ids, strict=True):
            optimizer.zero_grad()
            functional.cross_entropy(model(batch.to(memory_format=layout)), targets).backward()
            optimizer.step()
        print(steps * batch_size / (time.perf_counter() - started), flush=True)


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]), int(sys.argv[3]))
