"""Shao et al. 2018: two convolutions and one dense layer on eight simplified Gabor maps."""

from tsrflow.models.classification import sgw

Options = sgw.Options
Net = sgw.SgwNet
