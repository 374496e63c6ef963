"""What the papers report for their own models, to stand beside our figures."""

SCORES = {
    "enet_v1": "98.69",
    "enet_v2": "96.78",
    "lenet_gabor": "99.75, not on this test set",
    "sgw_cnn": "98.71",
    "sgw_cnn_split": "99.43",
    "tsc_m": "98.56",
    "tsc_ma": "98.91 (99.91 in its abstract)",
    "tsc_ma_btsc": "99.27",
    "shao2018": "AUC 99.33",
    "lim2017_lisa": "F1 89.6, on all of LISA",
}
# Each on its authors' machine and frame size.
TIMES = {
    "cao2019": "5.4 ms a crop",
    "lim2017": "4,264 ms on a CPU and 29.6 on a GPU, Full HD",
    "shao2018": "159 ms",
    "triki2023": "60 ms",
    "xie2019": "188 ms, at width 1.0",
}
