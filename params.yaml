# Every key is described in docs/parameters.md.
# Most values can differ by profile, written as {demo: 3, full: 20, paper: 70}.

profile: demo # demo (synthetic), full (real data, two cores) or paper (real data, a GPU)

# `path` is a folder or a zip. An empty folder is downloaded into, or else its set is skipped.
datasets:
  gtsrb: {layout: gtsrb, path: data/raw/gtsrb, download: true}
  gtsdb: {layout: gtsdb, path: data/raw/gtsdb, download: true}
  lisa: {layout: lisa, path: data/raw/lisa, allow_missing: true}
  btsc: {layout: btsc, path: data/raw/btsc, download: false}
  drawn: {layout: drawn, path: data/draw/drawn}
  drawn_world: {layout: drawn, path: data/draw/drawn_world}

drawings:
  drawn: {path: data/raw/drawings, classes: europe, download: true, backgrounds: data/source/gtsdb, per_class: 280, other_ground: 0.15, seed: 0}
  drawn_world: {path: data/raw/drawings, classes: world, download: true, backgrounds: data/source/gtsdb, per_class: 180, other_ground: 0.1, hard: 0.6, seed: 0}

demo: {seed: 0, tracks: 4, scenes: 27}
tracks: {detect: true}
split: {strategy: track, seed: 0, validation: 0.1, test: 0.2, folds: 5, keep_sides: true}
# The demo's signs are drawn, so they are more alike than photos and would match by chance.
audit: {max_distance: {demo: 0.1, full: 0.33, paper: 0.33}}

classifiers:
  signnet:
    architecture: signnet
    dataset: gtsrb
    skip: false
    start_from: scratch
    mine_with: signfinder
    options: {width: {demo: 4, full: 16, paper: 16}, dropout: 0.15, views: 1}
    select: {shapes: [], borrow: [gtsdb], mix: {demo: {}, full: {drawn: reject}, paper: {drawn: reject}}, fold: null}
    balance: {method: topped_up, per_class: {demo: 40, full: 500, paper: 500}}
    preprocess: {size: 48, margin: 0.12, color: rgb, contrast: none, normalize: standard}
    augment:
      rotation: 14
      shift: 0.08
      shear: 0.15
      zoom: 0.18
      bend: 0.15
      flip: true
      retype: {demo: 0.0, full: 0.15, paper: 0.15}
      degrade: {demo: 0.2, full: 0.7, paper: 0.7}
    train:
      epochs: {demo: 3, full: 20, paper: 100}
      batch_size: {demo: 32, full: 96, paper: 96}
      optimizer: muon
      learning_rate: 0.006
      schedule: cosine
      weight_decay: 0.1
      label_smoothing: 0.05
      keep: last
      seed: 0

  signnet_europe:
    architecture: signnet
    dataset: gtsrb
    skip: {demo: true, full: false, paper: false}
    start_from: scratch
    mine_with: signfinder
    options: {width: 16, dropout: 0.1, views: 1}
    # Capped, so that the German photos do not drown the other countries' designs.
    select: {shapes: [], borrow: [gtsdb], mix: {drawn: learn, btsc: drop}, per_set: 280, fold: null}
    balance: {method: none}
    preprocess: {size: 48, margin: 0.12, color: rgb, contrast: none, normalize: standard}
    augment: {rotation: 10, shift: 0.07, shear: 0.12, zoom: 0.15, bend: 0.1, flip: true, retype: 0.1, degrade: 0.45}
    train: {epochs: {demo: 1, full: 9, paper: 60}, batch_size: 96, optimizer: muon, learning_rate: 0.006, weight_decay: 0.1, label_smoothing: 0.05, keep: last, seed: 0}

  signnet_world:
    architecture: signnet
    dataset: drawn_world
    skip: {demo: true, full: false, paper: false}
    start_from: signnet_europe
    mine_with: signfinder_world
    options: {width: 16, dropout: 0.1, views: 1}
    select: {shapes: [], borrow: [], mix: {gtsrb: drop, btsc: drop}, per_set: 600, fold: null}
    balance: {method: none}
    preprocess: {size: 48, margin: 0.12, color: rgb, contrast: none, normalize: standard}
    augment: {rotation: 8, shift: 0.07, shear: 0.1, zoom: 0.18, bend: 0.1, flip: true, retype: 0.0, degrade: 0.2}
    train: {epochs: {demo: 1, full: 16, paper: 60}, batch_size: 128, optimizer: muon, learning_rate: 0.004, weight_decay: 0.1, label_smoothing: 0.05, keep: last, seed: 0}

  lenet_gabor:
    architecture: lenet_gabor
    dataset: gtsrb
    skip: false
    start_from: scratch
    mine_with: none
    options: {gabor_start: true, batch_norm: true, dropout: 0.5}
    select: {shapes: [], borrow: [], fold: null}
    balance: {method: feature_sample, per_class: {demo: 40, full: 300, paper: null}}
    preprocess: {size: 32, margin: 0.0, color: grey, contrast: stretch, normalize: standard}
    augment:
      rotation: 10
      shift: 0.07
      shear: 0.1
      zoom: 0.12
      light: 0.0
      blur: 0.7
      flip: true
      bend: {demo: 0.0, full: 0.15, paper: 0.15}
      retype: {demo: 0.0, full: 0.1, paper: 0.1}
      degrade: {demo: 0.0, full: 0.4, paper: 0.4}
    train:
      epochs: {demo: 5, full: 34, paper: 50}
      batch_size: {demo: 64, full: 128, paper: 64}
      optimizer: {demo: adam, full: muon, paper: adam}
      learning_rate: {demo: 0.004, full: 0.006, paper: 0.001}
      schedule: {demo: cosine, full: cosine, paper: constant}
      weight_decay: {demo: 0.0, full: 0.1, paper: 0.0}
      keep: {demo: best, full: last, paper: best}
      seed: 0

  sgw_cnn:
    architecture: sgw_cnn
    dataset: gtsrb
    skip: false
    start_from: scratch
    mine_with: none
    options: {gabor_maps: true}
    select: {shapes: [], borrow: [], fold: null}
    balance: {method: none}
    preprocess: {size: 32, margin: 0.0, color: grey, contrast: none, normalize: standard}
    augment:
      rotation: 10
      shift: 0.07
      shear: 0.1
      zoom: 0.12
      light: 0.0
      blur: 0.7
      flip: true
      bend: {demo: 0.0, full: 0.15, paper: 0.15}
      retype: {demo: 0.0, full: 0.1, paper: 0.1}
      degrade: {demo: 0.0, full: 0.15, paper: 0.15}
    train:
      epochs: {demo: 4, full: 72, paper: 500}
      batch_size: 100
      optimizer: {demo: adam, full: muon, paper: adam}
      learning_rate: {demo: 0.01, full: 0.008, paper: 0.001}
      schedule: {demo: cosine, full: cosine, paper: constant}
      weight_decay: {demo: 0.0, full: 0.05, paper: 0.0}
      seed: 0
    final_fit: {demo: false, full: true, paper: true}

  sgw_cnn_split:
    architecture: sgw_cnn_split
    dataset: gtsrb
    skip: false
    start_from: scratch
    mine_with: none
    options: {gabor_maps: true}
    select: {shapes: [circle, triangle], borrow: [], fold: null}
    balance: {method: none}
    preprocess: {size: 32, margin: 0.0, color: grey, contrast: none, normalize: standard}
    augment:
      rotation: 10
      shift: 0.07
      shear: 0.1
      zoom: 0.12
      light: 0.0
      blur: 0.7
      flip: true
      bend: {demo: 0.0, full: 0.15, paper: 0.15}
      retype: {demo: 0.0, full: 0.1, paper: 0.1}
      degrade: {demo: 0.0, full: 0.15, paper: 0.15}
    train:
      epochs: {demo: 6, full: 72, paper: 500}
      batch_size: 100
      optimizer: {demo: adam, full: muon, paper: adam}
      learning_rate: {demo: 0.01, full: 0.008, paper: 0.001}
      schedule: {demo: cosine, full: cosine, paper: constant}
      weight_decay: {demo: 0.0, full: 0.05, paper: 0.0}
      seed: 0
    final_fit: {demo: false, full: true, paper: true}

  mct_cnn:
    architecture: mct_cnn
    dataset: gtsrb
    skip: false
    start_from: scratch
    mine_with: none
    options: {dropout: 0.5}
    select: {shapes: [circle, triangle], borrow: [], fold: null}
    balance: {method: none}
    preprocess: {size: 40, margin: 0.0, color: grey, contrast: none, normalize: standard}
    augment:
      rotation: 10
      shift: 0.07
      shear: 0.1
      zoom: 0.12
      light: 0.0
      blur: 0.7
      flip: true
      bend: {demo: 0.0, full: 0.15, paper: 0.15}
      retype: {demo: 0.0, full: 0.1, paper: 0.1}
      degrade: {demo: 0.0, full: 0.4, paper: 0.4}
    train:
      epochs: {demo: 3, full: 7, paper: 50}
      batch_size: 64
      optimizer: adam
      learning_rate: {demo: 0.003, full: 0.002, paper: 0.001}
      schedule: {demo: cosine, full: cosine, paper: constant}
      weight_decay: {demo: 0.0, full: 0.05, paper: 0.0}
      keep: {demo: best, full: last, paper: best}
      seed: 0

  tsc_m:
    architecture: tsc_m
    dataset: gtsrb
    skip: false
    start_from: scratch
    mine_with: none
    options: {dropout: 0.5}
    select: {shapes: [], borrow: [], fold: null}
    balance: {method: none}
    preprocess: {size: 32, margin: 0.05, color: grey, contrast: clahe, normalize: centered}
    augment: {rotation: 10, shift: 0.07, shear: 0.1, zoom: 0.12, light: 0.0, blur: 0.0, flip: false}
    train:
      epochs: {demo: 2, full: 9, paper: 70}
      batch_size: 50
      optimizer: adam
      learning_rate: {demo: 0.002, full: 0.002, paper: 0.001}
      schedule: {demo: cosine, full: cosine, paper: constant}
      weight_decay: {demo: 0.0, full: 0.05, paper: 0.0}
      keep: {demo: best, full: last, paper: best}
      seed: 0

  tsc_ma:
    architecture: tsc_ma
    dataset: gtsrb
    skip: false
    start_from: scratch
    mine_with: none
    options: {dropout: 0.5, attention: true}
    select: {shapes: [], borrow: [], fold: null}
    balance: {method: none}
    preprocess: {size: 32, margin: 0.05, color: grey, contrast: clahe, normalize: centered}
    augment: {rotation: 10, shift: 0.07, shear: 0.1, zoom: 0.12, light: 0.0, blur: 0.0, flip: false}
    train:
      epochs: {demo: 2, full: 10, paper: 70}
      batch_size: 50
      optimizer: adam
      learning_rate: {demo: 0.002, full: 0.002, paper: 0.001}
      schedule: {demo: cosine, full: cosine, paper: constant}
      weight_decay: {demo: 0.0, full: 0.05, paper: 0.0}
      seed: 0

  enet_v1:
    architecture: enet_v1
    dataset: gtsrb
    skip: false
    start_from: scratch
    mine_with: none
    options: {kernel: 3, mixed: true, dropout: true, shortcuts: true, separable: false, width: {demo: 16, full: 32, paper: 32}, dense: 224}
    select: {shapes: [], borrow: [], fold: null}
    balance: {method: equaled, per_class: {demo: 50, full: 2000, paper: 30000}}
    preprocess: {size: 32, margin: 0.05, color: grey, contrast: none, normalize: standard}
    augment:
      rotation: 10
      shift: 0.07
      shear: 0.1
      zoom: 0.12
      light: 0.2
      blur: 0.7
      flip: true
      bend: {demo: 0.0, full: 0.15, paper: 0.15}
      retype: {demo: 0.0, full: 0.1, paper: 0.1}
      degrade: {demo: 0.0, full: 0.4, paper: 0.4}
    train:
      epochs: {demo: 3, full: 7, paper: 30}
      batch_size: {demo: 64, full: 128, paper: 64}
      optimizer: {demo: adam, full: muon, paper: adam}
      learning_rate: {demo: 0.002, full: 0.004, paper: 0.001}
      schedule: {demo: cosine, full: cosine, paper: constant}
      weight_decay: {demo: 0.0, full: 0.1, paper: 0.0}
      seed: 0

  enet_v2:
    architecture: enet_v2
    dataset: gtsrb
    skip: false
    start_from: scratch
    mine_with: none
    options: {kernel: 3, mixed: true, dropout: true, shortcuts: true, separable: true, width: {demo: 16, full: 32, paper: 32}, dense: 80}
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
      keep: {demo: best, full: last, paper: best}
      seed: 0

  tsc_ma_btsc:
    architecture: tsc_ma
    dataset: btsc
    skip: false
    start_from: scratch
    mine_with: none
    options: {dropout: 0.5, attention: true}
    select: {shapes: [], borrow: [], fold: null}
    balance: {method: {demo: none, full: topped_up, paper: none}, per_class: 60}
    preprocess: {size: 32, margin: 0.05, color: grey, contrast: clahe, normalize: centered}
    augment:
      rotation: 12
      shift: 0.07
      shear: 0.15
      zoom: 0.16
      light: 0.0
      blur: 0.0
      flip: false
      bend: {demo: 0.0, full: 0.15, paper: 0.15}
      degrade: {demo: 0.0, full: 0.4, paper: 0.4}
    train:
      epochs: {demo: 2, full: 48, paper: 70}
      batch_size: 50
      optimizer: adam
      learning_rate: {demo: 0.002, full: 0.0015, paper: 0.001}
      schedule: {demo: cosine, full: cosine, paper: constant}
      weight_decay: {demo: 0.0, full: 0.05, paper: 0.0}
      label_smoothing: {demo: 0.0, full: 0.1, paper: 0.0}
      keep: {demo: best, full: last, paper: best}
      seed: 0
    final_fit: {demo: false, full: true, paper: true}

  lenet_gabor_lisa:
    architecture: lenet_gabor
    dataset: lisa
    skip: {demo: true, full: false, paper: false}
    start_from: scratch
    mine_with: none
    options: {gabor_start: true, batch_norm: true, dropout: 0.5}
    select: {shapes: [], borrow: [], fold: null}
    balance: {method: equaled, per_class: 100}
    preprocess: {size: 32, margin: 0.0, color: grey, contrast: stretch, normalize: standard}
    augment:
      rotation: 10
      shift: 0.07
      shear: 0.1
      zoom: 0.12
      light: {demo: 0.0, full: 0.3, paper: 0.3}
      blur: 0.7
      flip: false
      degrade: {demo: 0.0, full: 0.2, paper: 0.2}
    train:
      epochs: {demo: 8, full: 120, paper: 120}
      batch_size: 64
      optimizer: adam
      learning_rate: {demo: 0.004, full: 0.003, paper: 0.001}
      schedule: {demo: cosine, full: cosine, paper: constant}
      weight_decay: {demo: 0.0, full: 0.1, paper: 0.0}
      label_smoothing: {demo: 0.0, full: 0.1, paper: 0.0}
      keep: {demo: best, full: last, paper: best}
      seed: 0

  enet_v1_lisa:
    architecture: enet_v1
    dataset: lisa
    skip: false
    start_from: enet_v1
    mine_with: none
    options: {kernel: 3, mixed: true, dropout: true, shortcuts: true, separable: false, width: {demo: 16, full: 32, paper: 32}, dense: 224}
    select: {shapes: [], borrow: [], fold: null}
    balance: {method: equaled, per_class: 100}
    preprocess: {size: 32, margin: 0.1, color: grey, contrast: none, normalize: standard}
    augment:
      rotation: 10
      shift: 0.12
      shear: 0.1
      zoom: 0.2
      light: 0.2
      blur: 0.7
      flip: false
      bend: {demo: 0.0, full: 0.15, paper: 0.15}
      degrade: {demo: 0.0, full: 0.5, paper: 0.5}
    train:
      epochs: {demo: 6, full: 60, paper: 100}
      batch_size: 64
      optimizer: adam
      learning_rate: {demo: 0.003, full: 0.002, paper: 0.001}
      schedule: {demo: cosine, full: cosine, paper: constant}
      weight_decay: {demo: 0.0, full: 0.05, paper: 0.0}
      keep: {demo: best, full: last, paper: best}
      seed: 0

  mct_cnn_lisa:
    architecture: mct_cnn
    dataset: lisa
    skip: {demo: true, full: false, paper: false}
    start_from: mct_cnn
    mine_with: mct_boost_lisa
    options: {dropout: 0.5}
    select: {shapes: [rectangle, diamond], borrow: [], fold: null}
    balance: {method: equaled, per_class: 100}
    preprocess: {size: 40, margin: 0.05, color: grey, contrast: none, normalize: standard}
    augment: {rotation: 8, shift: 0.09, shear: 0.1, zoom: 0.15, bend: 0.15, blur: 0.5, degrade: 0.3}
    train: {epochs: 30, batch_size: 64, optimizer: adam, learning_rate: 0.001, weight_decay: 0.05, keep: last, seed: 0}

  signnet_lisa:
    architecture: signnet
    dataset: lisa
    skip: {demo: true, full: false, paper: false}
    start_from: signnet_world
    mine_with: signfinder_lisa
    options: {width: 16, dropout: 0.15, views: 1}
    select: {shapes: [], borrow: [], fold: null}
    balance: {method: topped_up, per_class: 50}
    preprocess: {size: 48, margin: 0.12, color: rgb, contrast: none, normalize: standard}
    augment: {rotation: 10, shift: 0.08, shear: 0.15, zoom: 0.18, bend: 0.2, degrade: 0.6}
    train: {epochs: 20, batch_size: 64, optimizer: muon, learning_rate: 0.003, weight_decay: 0.1, label_smoothing: 0.05, keep: last, seed: 0}

  signnet_btsc:
    architecture: signnet
    dataset: btsc
    skip: {demo: true, full: false, paper: false}
    start_from: signnet
    mine_with: none
    options: {width: 16, dropout: 0.15, views: 1}
    select: {shapes: [], borrow: [], fold: null}
    balance: {method: topped_up, per_class: 60}
    preprocess: {size: 48, margin: 0.12, color: rgb, contrast: none, normalize: standard}
    augment: {rotation: 14, shift: 0.08, shear: 0.15, zoom: 0.18, bend: 0.2, degrade: 0.6}
    train: {epochs: 10, batch_size: 64, optimizer: muon, learning_rate: 0.003, weight_decay: 0.1, label_smoothing: 0.05, keep: last, seed: 0}

detectors:
  hsv_shape:
    architecture: hsv_shape
    dataset: gtsdb
    start_from: scratch
    options:
      # Tuned on GTSDB's training scenes. Remove these keys for the paper's thresholds.
      red: {hue: [0.80, 0.05], saturation: 0.16, value: 0.03}
      yellow: {hue: [0.09, 0.18], saturation: 0.35, value: 0.40}
      blue: {hue: [0.55, 0.70], saturation: 0.46, value: 0.10}
      opening: 1
      min_fit: 0.45
      rims: true

  signfinder:
    architecture: signfinder
    dataset: gtsdb
    start_from: scratch
    borrow: [gtsrb]
    mix: {demo: [], full: [drawn], paper: [drawn]}
    options:
      width: 32
      min_score: {demo: 0.1, full: 0.2, paper: 0.2}
      unlabelled_above: {demo: 1.0, full: 0.4, paper: 0.4}
      crops: {demo: 2400, full: 28800, paper: 64000}
      mined_scenes: {demo: 0, full: 64, paper: 256}
      second_look: true
      scout: {demo: null, full: {width: 32, min_score: 0.25}, paper: {width: 32, min_score: 0.25}}
      train:
        epochs: {demo: 1, full: 20, paper: 100}
        batch_size: {demo: 16, full: 64, paper: 64}
        optimizer: muon
        learning_rate: 0.008
        weight_decay: 0.05
        keep: last
        seed: 0

  signfinder_world:
    architecture: signfinder
    dataset: drawn_world
    skip: {demo: true, full: false, paper: false}
    start_from: signfinder
    mix: [gtsdb]
    options:
      width: 32
      min_score: 0.15
      unlabelled_above: 0.4
      mine_up_to: 0.6
      soften: 0.3
      crops: 72000
      mined_scenes: 96
      second_look: true
      screen: 0.1
      scout: {width: 32, min_score: 0.12, raise_recall: false}
      train: {epochs: {demo: 1, full: 14, paper: 100}, batch_size: 64, optimizer: muon, learning_rate: 0.006, weight_decay: 0.05, keep: last, seed: 0}

  signfinder_lisa:
    architecture: signfinder
    dataset: lisa
    skip: {demo: true, full: false, paper: false}
    start_from: signfinder_world
    options:
      min_score: 0.05
      crops: 12800
      mined_scenes: 96
      sign_share: 0.6
      balance_aspects: true
      second_look: true
      train: {epochs: {demo: 1, full: 7, paper: 50}, optimizer: muon, learning_rate: 0.0015, weight_decay: 0.05, keep: last, seed: 0}

  mct_boost:
    architecture: mct_boost
    dataset: gtsdb
    start_from: scratch
    borrow: [gtsrb]
    options:
      shapes: [circle, triangle]
      bits: 8
      landmarks: 160
      svm: true
      svm_floor: -1.2
      svm_ranks: false
      samples: {demo: 1200, full: 20000, paper: 60000}
      rounds: {demo: 2, full: 4, paper: 6}

  mct_boost_lisa:
    architecture: mct_boost
    dataset: lisa
    skip: {demo: true, full: false, paper: false}
    start_from: scratch
    options: {shapes: [rectangle, diamond], samples: 12000, rounds: 4}

  sgw_mser:
    architecture: sgw_mser
    dataset: gtsdb
    start_from: scratch
    borrow: [gtsrb]
    options:
      shapes: [circle, triangle]
      gabor_map: true
      # Tuned on GTSDB's training scenes. The paper's are `rules: gtsdb` and `rules: ctsd`.
      rules: {height: [16, 140], width: [16, 140], fill: [0.1, 0.9], aspect: [0.66, 1.5]}
      mser: own
      max_variation: 0.25
      hog: {size: 36, cell: 6, interpolate: true}
      reframe: true
      margin: 0.05
      samples: {demo: 400, full: 12000, paper: 40000}

  haar_cascade:
    architecture: haar_cascade
    dataset: gtsdb
    start_from: scratch
    borrow: [gtsrb]
    options:
      categories: [prohibitory, danger, mandatory, other]
      stages:
        demo: [12, 20, 32]
        full: [14, 22, 32, 48, 64, 80, 100, 120, 150, 180]
        paper: [14, 22, 32, 48, 64, 80, 100, 120, 150, 200]
      hit_rate: 0.98
      column_step: 2
      margins: all
      features: {demo: 400, full: 1500, paper: 8000}
      samples: {demo: 500, full: 3000, paper: 10000}

  emdnet:
    architecture: emdnet
    dataset: lisa
    start_from: scratch
    options:
      width: {demo: 0.0625, full: 0.0625, paper: 1.0}
      min_score: {demo: 0.05, full: 0.02, paper: 0.02}
      crops: {demo: 2400, full: 16000, paper: 64000}
      mined_scenes: {demo: 0, full: 128, paper: 1024}
      train:
        epochs: {demo: 1, full: 10, paper: 100}
        batch_size: {demo: 1, full: 2, paper: 8}
        optimizer: {demo: adam, full: muon, paper: muon}
        learning_rate: 0.008
        weight_decay: 0.05
        keep: last
        seed: 0

systems:
  realtime: {detector: signfinder, classifier: signnet, dataset: gtsdb, multiply: odds}
  europe: {detector: signfinder, classifier: signnet_europe, dataset: gtsdb, multiply: odds}
  world: {detector: signfinder_world, classifier: signnet_world, dataset: gtsdb, multiply: odds, trust_crop_above: 0.98, calibrate_on_detector_set: true, min_score: 0.3}
  cao2019:
    detector: hsv_shape
    classifier: lenet_gabor
    dataset: gtsdb
    adapt: {epochs: {demo: 0, full: 5, paper: 10}, learning_rate: 0.003}
  lim2017:
    detector: mct_boost
    classifier: mct_cnn
    dataset: gtsdb
    adapt: {epochs: {demo: 0, full: 2, paper: 10}, learning_rate: 0.001}
  shao2018:
    detector: sgw_mser
    classifier: sgw_cnn_split
    dataset: gtsdb
    adapt: {epochs: {demo: 0, full: 4, paper: 10}, learning_rate: 0.004}
  triki2023:
    detector: haar_cascade
    classifier: tsc_ma
    dataset: gtsdb
    adapt: {epochs: {demo: 0, full: 1, paper: 10}, learning_rate: 0.001}
  xie2019:
    detector: emdnet
    classifier: enet_v1_lisa
    dataset: lisa
    adapt: {epochs: {demo: 0, full: 25, paper: 50}, learning_rate: 0.001}
    # Those with 45 boxes or more in the 934-frame subset. With all of LISA, remove `classes`.
    classes: [keepRight, merge, pedestrianCrossing, signalAhead, speedLimit25, speedLimit35, stop, yield, yieldAhead]
  realtime_lisa:
    detector: signfinder_lisa
    classifier: signnet_lisa
    dataset: lisa
    multiply: odds
    classes: [keepRight, merge, pedestrianCrossing, signalAhead, speedLimit25, speedLimit35, stop, yield, yieldAhead]
  lim2017_lisa:
    detector: mct_boost_lisa
    classifier: mct_cnn_lisa
    dataset: lisa
    classes: [speedLimit15, speedLimit25, speedLimit30, speedLimit35, speedLimit40, speedLimit45, speedLimit50, speedLimit55, speedLimit65]

retrain:
  cron: "0 2 * * *"
  timezone: UTC
  models: [] # none named means all
  parallel: 2
  retries: 2
  push: true
  max_class_drop: 0.1
  significance: 0.01
  dropped_classes: []
  keep_nights: 14
