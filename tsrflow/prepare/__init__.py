"""What a classifier trains on: the selection of samples, class balancing and augmentation."""
