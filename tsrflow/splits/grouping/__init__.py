"""Find the images that may show one physical sign, so that they stay in one split."""
