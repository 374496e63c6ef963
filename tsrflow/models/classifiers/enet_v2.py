"""Xie et al. 2019: `enet_v1` with depthwise-separable convolutions, at a third of the weights."""

from pydantic import PositiveInt

from tsrflow.models.classification import enet


class Options(enet.Options):
    """The options of `enet_v1`, with other defaults."""

    separable: bool = True
    dense: PositiveInt = 80


Net = enet.ENet
