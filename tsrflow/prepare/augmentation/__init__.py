"""Random changes to training images.

The order of the random draws is part of every trained model. A new or moved draw changes all that
follow it, and so changes the weights.
"""
