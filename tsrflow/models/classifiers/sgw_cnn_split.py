"""Shao et al. 2018: one `sgw_cnn` for each shape, chosen by the detector."""

from tsrflow.models.classification import sgw

Options = sgw.Options


class Net(sgw.SgwNet):
    """The network of `sgw_cnn`, for the signs of one shape."""

    one_per_shape = True
