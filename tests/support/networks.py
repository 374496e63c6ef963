"""Networks as users write them: in stock Flax, and in files of their own."""

import re

from harness.project import REPOSITORY
from tsrflow.core.labels import GERMAN
from tsrflow.core.params.schema import PreprocessParams
from tsrflow.models.classifier import Classifier, ClassifierConfig

PAGE = REPOSITORY / "docs/adding-a-model.md"

# Dropout, batch norm, a Sequential, `len(x)`, and a last layer with a name of its own.
SMALL_NET = """
from flax import nnx

class Net(nnx.Module):
    def __init__(self, input_shape, num_classes, *, rngs, width=4, rate=0.1):
        height, _, channels = input_shape
        self.body = nnx.Sequential(
            nnx.Conv(channels, width, (3, 3), use_bias=False, rngs=rngs),
            nnx.BatchNorm(width, momentum=0.5, rngs=rngs),
            nnx.relu,
        )
        self.first_dropout = nnx.Dropout(rate, rngs=rngs)
        self.second_dropout = nnx.Dropout(rate, rngs=rngs)
        self.last = nnx.Linear(width * (height // 4) ** 2, num_classes, rngs=rngs)

    def __call__(self, x):
        x = nnx.max_pool(self.first_dropout(self.body(x)), (4, 4), (4, 4))
        return self.last(self.second_dropout(x.reshape(len(x), -1)))
"""

# Attention, layer norm, a list as an option, a plain array, and its own random draws.
ATTENTION_NET = """
import jax
import jax.numpy as jnp
from flax import nnx

class Net(nnx.Module):
    def __init__(self, input_shape, num_classes, *, rngs, **options):
        self.widths = options["widths"]
        self.rngs = rngs
        self.deterministic = False
        width, hidden = self.widths
        tokens = (input_shape[0] // 8) ** 2
        self.scale = float(jnp.sqrt(width))
        self.positions = jnp.linspace(0, 1, tokens * width).reshape(tokens, width)
        self.patches = nnx.Conv(input_shape[2], width, (4, 4), strides=4, rngs=rngs)
        self.norm = nnx.LayerNorm(width, rngs=rngs)
        self.attention = nnx.MultiHeadAttention(
            2, width, dropout_rate=0.1, decode=False, deterministic=False, rngs=rngs
        )
        self.output_mixer = nnx.Linear(width, hidden, rngs=rngs)
        self.head = nnx.Linear(hidden, num_classes, rngs=rngs)

    def __call__(self, x):
        x = nnx.avg_pool(self.patches(x), (2, 2), (2, 2))
        x = x.reshape(x.shape[0], -1, self.widths[0]) / self.scale + self.positions
        if not self.deterministic:
            x = x + 0.01 * jax.random.normal(self.rngs.noise(), x.shape)
        x = x + self.attention(self.norm(x))
        return self.head(nnx.gelu(self.output_mixer(x.mean(axis=1))))
"""


def write_files(root, files):
    for name, text in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(text)


def user_classifier(root, source=SMALL_NET, options=None, labels=GERMAN, seed=0):
    """Write `source` to mynet.py in `root`, and build it for grey crops of 16 pixels."""
    write_files(root, {"mynet.py": source})
    config = ClassifierConfig("mynet.py", options or {}, PreprocessParams(size=16), labels)
    return Classifier(config, seed, "classifiers.mine", root=root)


def documented(language):
    """Return the first block of code in this language from the page on adding a model."""
    return re.search(rf"```{language}\n(.*?)```", PAGE.read_text(), re.DOTALL)[1]
