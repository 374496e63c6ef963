"""Triki et al. 2023: two blocks of two convolutions and a pool, then two dense layers."""

from tsrflow.models.classification import tsc

Options = tsc.Options
Net = tsc.TscNet
