# The papers' claims. Each has a baseline, and variants that should beat it.
# Keys are relative to the model's block, unless they start with a section such as `split`.
# `against` names the variant to compare with; by default it is the previous one.
# A claim with `measures` has one variant, and compares ways of scoring it.

schedules:
  # The costlier augmentations are off, because short runs gain nothing from them.
  plain: &plain {augment.bend: 0.0, augment.retype: 0.0, augment.degrade: 0.0}
  adam: &adam {<<: *plain, train.optimizer: adam}
  lenet: &lenet
    <<: *adam
    train.epochs: 3
    train.batch_size: 64
    train.learning_rate: 0.003
    train.weight_decay: 0.03
    balance.method: none
  # A fixed sample of 250 images per class keeps the larger networks' runs short.
  draw: &draw {balance.method: equaled, balance.per_class: 250}

claims:
  gabor_start:
    title: Gabor start (Cao et al.)
    model: lenet_gabor
    common: *lenet
    variants:
      random kernels: {options.gabor_start: false}
      Gabor kernels: {}

  batch_norm:
    title: Batch norm (Cao et al.)
    model: lenet_gabor
    common: *lenet
    variants:
      no batch norm: {options.batch_norm: false}
      batch norm: {}

  clahe:
    title: CLAHE (Triki et al.)
    model: lenet_gabor
    common: *lenet
    against: none
    variants:
      none: {preprocess.contrast: none}
      contrast stretch: {}
      CLAHE: {preprocess.contrast: clahe}

  balancing:
    note: Each method sees about 105,000 images, so that none wins by training longer.
    title: Balancing (Cao et al., Xie et al.)
    model: lenet_gabor
    common: *lenet
    against: none
    variants:
      none: {}
      class_weights: {balance.method: class_weights}
      equaled: {balance.method: equaled, balance.per_class: 818}
      enlarged: {balance.method: enlarged, balance.factor: 3, train.epochs: 1}
      feature_sample: {balance.method: feature_sample, balance.per_class: 1040, train.epochs: 2}

  split:
    note: What validation gains beyond the test score is leakage.
    title: Random against track split
    model: lenet_gabor
    common: *lenet
    variants:
      by track: {}
      random: {split.strategy: random}

  cao_protocol:
    note: Each row scores the same three models. The paper's 99.75 is the mean of six groups of 1,000 images.
    title: The protocol of Cao et al.
    model: lenet_gabor
    common: {<<: *plain, train.epochs: 14, split.strategy: random, split.validation: 0.25}
    variants:
      random: {}
    measures:
      accuracy: the official test split
      group_accuracy: the same, with the six groups weighed equally
      validation_accuracy: a random quarter of the training images, held out
      validation_group_accuracy: the same, with the six groups weighed equally

  gabor_maps:
    title: Gabor maps against RGB (Shao et al.)
    model: sgw_cnn
    common: {<<: [*draw, *adam], train.epochs: 5, train.learning_rate: 0.006, train.weight_decay: 0.05, final_fit: false}
    variants:
      RGB: {options.gabor_maps: false, preprocess.color: rgb}
      Gabor maps: {}

  attention:
    title: Attention (Triki et al.)
    model: tsc_ma
    common: {<<: *draw, train.epochs: 2}
    variants:
      no attention: {options.attention: false}
      attention: {}

  enet_steps:
    note: Each step keeps those before it. The paper expects step 8 to cost accuracy.
    title: ENet's steps 2 to 8 (Xie et al.)
    model: enet_v1
    common: {<<: *plain, balance.method: none, train.epochs: 3, train.learning_rate: 0.006, options.width: 8, options.dense: 128}
    variants:
      "2: 7x7 kernels": &seven
        options.kernel: 7
        options.mixed: false
        options.dropout: false
        options.shortcuts: false
        preprocess.color: rgb
        preprocess.normalize: none
      "2: 5x5 kernels": {<<: *seven, options.kernel: 5}
      "2: 3x3 kernels": &three {<<: *seven, options.kernel: 3}
      "3: grey": &grey {<<: *three, preprocess.color: grey}
      "4: normalised": &normalised {<<: *grey, preprocess.normalize: standard}
      "5: dropout": &dropout {<<: *normalised, options.dropout: true}
      "6: mixed kernels": &mixed {<<: *dropout, options.mixed: true}
      "7: shortcuts": &shortcuts {<<: *mixed, options.shortcuts: true}
      "8: separable": {<<: *shortcuts, options.separable: true}
