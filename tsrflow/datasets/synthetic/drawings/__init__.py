"""Road scenes made from drawings of signs, to train on where there are few photos or none."""
