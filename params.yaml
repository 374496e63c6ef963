# Every key is described in docs/parameters.md.
# Any value can differ by profile, written as {demo: 3, full: 20, paper: 70}.

profile: demo # demo (synthetic), full (real data, two cores) or paper (real data, a GPU)

# `path` is a folder or a zip. An empty folder is downloaded into, or else its set is skipped.
datasets:
  gtsrb: {layout: gtsrb, path: data/raw/gtsrb, download: true}
  gtsdb: {layout: gtsdb, path: data/raw/gtsdb, download: true}
  lisa: {layout: lisa, path: data/raw/lisa, allow_missing: true}
  btsc: {layout: btsc, path: data/raw/btsc, download: false}

demo: {seed: 0, tracks: 5, scenes: 36}
tracks: {detect: true}
split: {strategy: track, seed: 0, validation: 0.1, test: 0.2, folds: 5, keep_sides: true}
audit: {max_distance: 0.33}

classifiers:
  lenet_gabor:
    architecture: lenet_gabor
    dataset: gtsrb
    start_from: scratch
    options: {gabor_start: true, batch_norm: true, dropout: 0.5}
    select: {shapes: [], borrow: [], fold: null}
    balance: {method: feature_sample, per_class: {demo: 40, full: 300, paper: null}}
    preprocess: {size: 32, margin: 0.0, color: grey, contrast: stretch, normalize: standard}
    augment: {rotation: 10, shift: 0.07, shear: 0.1, zoom: 0.12, light: 0.0, blur: 0.7, flip: true}
    train:
      epochs: {demo: 10, full: 25, paper: 50}
      batch_size: 64
      optimizer: adam
      learning_rate: {demo: 0.004, full: 0.003, paper: 0.001}
      schedule: {demo: cosine, full: cosine, paper: constant}
      weight_decay: {demo: 0.0, full: 0.03, paper: 0.0}
      seed: 0

  sgw_cnn:
    architecture: sgw_cnn
    dataset: gtsrb
    start_from: scratch
    options: {gabor_maps: true}
    select: {shapes: [], borrow: [], fold: null}
    balance: {method: none}
    preprocess: {size: 32, margin: 0.0, color: grey, contrast: none, normalize: standard}
    augment: {rotation: 10, shift: 0.07, shear: 0.1, zoom: 0.12, light: 0.0, blur: 0.7, flip: true}
    train:
      epochs: {demo: 6, full: 18, paper: 500}
      batch_size: 100
      optimizer: adam
      learning_rate: {demo: 0.01, full: 0.006, paper: 0.001}
      schedule: {demo: cosine, full: cosine, paper: constant}
      weight_decay: {demo: 0.0, full: 0.05, paper: 0.0}
      seed: 0

  sgw_cnn_split:
    architecture: sgw_cnn_split
    dataset: gtsrb
    start_from: scratch
    options: {gabor_maps: true}
    select: {shapes: [circle, triangle], borrow: [], fold: null}
    balance: {method: none}
    preprocess: {size: 32, margin: 0.0, color: grey, contrast: none, normalize: standard}
    augment: {rotation: 10, shift: 0.07, shear: 0.1, zoom: 0.12, light: 0.0, blur: 0.7, flip: true}
    train:
      epochs: {demo: 6, full: 15, paper: 500}
      batch_size: 100
      optimizer: adam
      learning_rate: {demo: 0.01, full: 0.006, paper: 0.001}
      schedule: {demo: cosine, full: cosine, paper: constant}
      weight_decay: {demo: 0.0, full: 0.05, paper: 0.0}
      seed: 0

  mct_cnn:
    architecture: mct_cnn
    dataset: gtsrb
    start_from: scratch
    options: {dropout: 0.5}
    select: {shapes: [circle, triangle], borrow: [], fold: null}
    balance: {method: none}
    preprocess: {size: 40, margin: 0.0, color: grey, contrast: none, normalize: standard}
    augment: {rotation: 10, shift: 0.07, shear: 0.1, zoom: 0.12, light: 0.0, blur: 0.7, flip: true}
    train:
      epochs: {demo: 4, full: 7, paper: 50}
      batch_size: 64
      optimizer: adam
      learning_rate: {demo: 0.003, full: 0.002, paper: 0.001}
      schedule: {demo: cosine, full: cosine, paper: constant}
      weight_decay: {demo: 0.0, full: 0.05, paper: 0.0}
      seed: 0

  tsc_m:
    architecture: tsc_m
    dataset: gtsrb
    start_from: scratch
    options: {dropout: 0.5}
    select: {shapes: [], borrow: [], fold: null}
    balance: {method: none}
    preprocess: {size: 32, margin: 0.05, color: grey, contrast: clahe, normalize: centered}
    augment: {rotation: 10, shift: 0.07, shear: 0.1, zoom: 0.12, light: 0.0, blur: 0.0, flip: false}
    train:
      epochs: {demo: 3, full: 9, paper: 70}
      batch_size: 50
      optimizer: adam
      learning_rate: {demo: 0.002, full: 0.002, paper: 0.001}
      schedule: {demo: cosine, full: cosine, paper: constant}
      weight_decay: {demo: 0.0, full: 0.05, paper: 0.0}
      seed: 0

  tsc_ma:
    architecture: tsc_ma
    dataset: gtsrb
    start_from: scratch
    options: {dropout: 0.5, attention: true}
    select: {shapes: [], borrow: [], fold: null}
    balance: {method: none}
    preprocess: {size: 32, margin: 0.05, color: grey, contrast: clahe, normalize: centered}
    augment: {rotation: 10, shift: 0.07, shear: 0.1, zoom: 0.12, light: 0.0, blur: 0.0, flip: false}
    train:
      epochs: {demo: 3, full: 10, paper: 70}
      batch_size: 50
      optimizer: adam
      learning_rate: {demo: 0.002, full: 0.002, paper: 0.001}
      schedule: {demo: cosine, full: cosine, paper: constant}
      weight_decay: {demo: 0.0, full: 0.05, paper: 0.0}
      seed: 0

  enet_v1:
    architecture: enet_v1
    dataset: gtsrb
    start_from: scratch
    options: {kernel: 3, mixed: true, dropout: true, shortcuts: true, separable: false, width: 32, dense: 224}
    select: {shapes: [], borrow: [], fold: null}
    balance: {method: equaled, per_class: {demo: 50, full: 800, paper: 30000}}
    preprocess: {size: 32, margin: 0.05, color: grey, contrast: none, normalize: standard}
    augment: {rotation: 10, shift: 0.07, shear: 0.1, zoom: 0.12, light: 0.2, blur: 0.7, flip: true}
    train:
      epochs: {demo: 3, full: 11, paper: 30}
      batch_size: 64
      optimizer: adam
      learning_rate: {demo: 0.002, full: 0.002, paper: 0.001}
      schedule: {demo: cosine, full: cosine, paper: constant}
      weight_decay: {demo: 0.0, full: 0.05, paper: 0.0}
      seed: 0

  enet_v2:
    architecture: enet_v2
    dataset: gtsrb
    start_from: scratch
    options: {kernel: 3, mixed: true, dropout: true, shortcuts: true, separable: true, width: 32, dense: 80}
    select: {shapes: [], borrow: [], fold: null}
    balance: {method: equaled, per_class: {demo: 50, full: 800, paper: 30000}}
    preprocess: {size: 32, margin: 0.05, color: grey, contrast: none, normalize: standard}
    augment: {rotation: 10, shift: 0.07, shear: 0.1, zoom: 0.12, light: 0.2, blur: 0.7, flip: true}
    train:
      epochs: {demo: 4, full: 12, paper: 30}
      batch_size: 64
      optimizer: adam
      learning_rate: {demo: 0.004, full: 0.003, paper: 0.001}
      schedule: {demo: cosine, full: cosine, paper: constant}
      weight_decay: {demo: 0.0, full: 0.05, paper: 0.0}
      seed: 0

  tsc_ma_btsc:
    architecture: tsc_ma
    dataset: btsc
    start_from: scratch
    options: {dropout: 0.5, attention: true}
    select: {shapes: [], borrow: [], fold: null}
    balance: {method: none}
    preprocess: {size: 32, margin: 0.05, color: grey, contrast: clahe, normalize: centered}
    augment: {rotation: 10, shift: 0.07, shear: 0.1, zoom: 0.12, light: 0.0, blur: 0.0, flip: false}
    train:
      epochs: {demo: 5, full: 30, paper: 70}
      batch_size: 50
      optimizer: adam
      learning_rate: {demo: 0.002, full: 0.002, paper: 0.001}
      schedule: {demo: cosine, full: cosine, paper: constant}
      weight_decay: {demo: 0.0, full: 0.05, paper: 0.0}
      seed: 0

  lenet_gabor_lisa:
    architecture: lenet_gabor
    dataset: lisa
    start_from: scratch
    options: {gabor_start: true, batch_norm: true, dropout: 0.5}
    select: {shapes: [], borrow: [], fold: null}
    balance: {method: equaled, per_class: 100}
    preprocess: {size: 32, margin: 0.0, color: grey, contrast: stretch, normalize: standard}
    augment: {rotation: 10, shift: 0.07, shear: 0.1, zoom: 0.12, light: 0.0, blur: 0.7, flip: false}
    train:
      epochs: {demo: 8, full: 60, paper: 100}
      batch_size: 64
      optimizer: adam
      learning_rate: {demo: 0.004, full: 0.003, paper: 0.001}
      schedule: {demo: cosine, full: cosine, paper: constant}
      weight_decay: {demo: 0.0, full: 0.03, paper: 0.0}
      seed: 0

detectors:
  hsv_shape:
    architecture: hsv_shape
    dataset: gtsdb
    options:
      # Tuned on GTSDB's training scenes. Remove these keys for the paper's thresholds.
      red: {hue: [0.85, 0.05], saturation: 0.25, value: 0.08}
      yellow: {hue: [0.09, 0.18], saturation: 0.35, value: 0.40}
      blue: {hue: [0.55, 0.70], saturation: 0.50, value: 0.10}
      opening: 1
      min_fit: 0.6
      rims: true

  signfinder:
    architecture: signfinder
    dataset: gtsdb
    borrow: [gtsrb]
    options:
      width: 32
      min_score: 0.05
      crops: {demo: 4000, full: 28800, paper: 64000}
      mined_scenes: {demo: 0, full: 96, paper: 256}
      train:
        epochs: {demo: 1, full: 20, paper: 100}
        batch_size: {demo: 16, full: 64, paper: 64}
        optimizer: muon
        learning_rate: 0.008
        weight_decay: 0.05
        keep: last
        seed: 0

systems:
  cao2019: {detector: hsv_shape, classifier: lenet_gabor, dataset: gtsdb}

retrain:
  cron: "0 2 * * *"
  timezone: UTC
  models: [] # none named means all
  parallel: 2
  retries: 2
  push: true
  max_class_drop: 0.1
