"""Xie et al. 2019: mixed kernels, and a shortcut from each of three blocks to the dense layer."""

from tsrflow.models.classification import enet

Options = enet.Options
Net = enet.ENet
