"""Which edits of our own code outdate the training stages of the real params.yaml."""

import ast
import re
import shutil
from pathlib import Path

import pytest

from harness.project import REPOSITORY
from tsrflow.core.code import PACKAGE
from tsrflow.core.code.index import CodeIndex
from tsrflow.core.params.load import parse_params
from tsrflow.operations.declarations import addresses
from tsrflow.operations.experiments.overrides import apply_overrides
from tsrflow.operations.stage_code import stage_code

PARAMS = parse_params(
    apply_overrides((REPOSITORY / "params.yaml").read_bytes(), {"profile": "full"})
)
CLASSIFIERS = {f"train@{name}" for name in PARAMS.classifiers}
DETECTORS = {f"train_detector@{name}" for name in PARAMS.detectors}
SYSTEMS = {f"evaluate_system@{name}" for name in PARAMS.systems}  # which may train a classifier on
TRAINING = CLASSIFIERS | DETECTORS | SYSTEMS

pytestmark = pytest.mark.slow


def digests(package):
    index = CodeIndex(package)
    codes = {stage: stage_code(Path(), PARAMS, stage)[0] for stage in TRAINING}
    by_code = {code: index.digest(code.entry_points) for code in set(codes.values())}
    return {stage: by_code[code] for stage, code in codes.items()}


@pytest.fixture(scope="module")
def before():
    assert addresses(PARAMS).keys() >= TRAINING
    return digests(PACKAGE)


@pytest.fixture
def package(tmp_path):
    ignored = shutil.ignore_patterns("__pycache__", "shipped")
    return Path(shutil.copytree(PACKAGE, tmp_path / "tsrflow", ignore=ignored))


def outdated(package, before):
    return {stage for stage, digest in digests(package).items() if digest != before[stage]}


def append(path, text):
    assert path.exists()
    path.write_text(f"{path.read_text()}{text}\n")


def reword_messages(tree):
    is_reworded = False
    for node in ast.walk(tree):
        is_note = isinstance(node, ast.Call) and ast.unparse(node.func) == "note"
        for inner in ast.walk(node) if is_note or isinstance(node, ast.Raise) else ():
            if isinstance(inner, ast.Constant) and isinstance(inner.value, str):
                inner.value, is_reworded = f"{inner.value} (reworded)", True
    return is_reworded


def rename_locals(tree):
    """In each plain function, those variables whose names nothing else in it could mean."""
    is_renamed = False
    for function in (node for node in tree.body if isinstance(node, ast.FunctionDef)):
        nodes = [node for statement in function.body for node in ast.walk(statement)]
        assignments = [node for node in function.body if isinstance(node, ast.Assign)]
        targets = [node for one in assignments for node in ast.walk(one.targets[0])]
        names = {n.id for n in targets if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)}
        names -= {node.arg for node in ast.walk(function) if isinstance(node, ast.arg)}
        if not any(isinstance(node, ast.Global | ast.Nonlocal | ast.ClassDef) for node in nodes):
            for node in nodes:
                if isinstance(node, ast.Name) and node.id in names:
                    node.id, is_renamed = f"renamed_{node.id}", True
    return is_renamed


def test_rewording_every_message_and_renaming_local_variables_retrains_nothing(package, before):
    reworded = renamed = 0
    for path in package.rglob("*.py"):
        tree = ast.parse(path.read_text())
        reworded += reword_messages(tree)
        renamed += rename_locals(tree)
        path.write_text(ast.unparse(tree))
    assert reworded > 50 and renamed > 50
    assert outdated(package, before) == set()


def test_new_readers_signs_architectures_and_keys_retrain_nothing(package, before):
    shutil.copy(package / "datasets/readers/voc.py", package / "datasets/readers/new.py")
    shutil.copy(package / "models/classifiers/tsc_m.py", package / "models/classifiers/new.py")
    shutil.copytree(package / "models/detectors/hsv_shape", package / "models/detectors/new")
    append(package / "inference/classes/signs.csv", "warning--new,new,danger,,")
    append(package / "training/layers.py", "def new_layer(x):\n    return 2 * x")
    append(package / "core/io/storage.py", "os.umask(0o022)")
    schema = package / "core/params/schema.py"
    text = schema.read_text().replace('"lisa", "btsc"]', '"lisa", "btsc", "new"]')
    text = re.sub(r"(    (download|retries): .*\n)", r"\1    new_key: int = 1\n", text)
    assert '"new"]' in text and "new_key" in text
    schema.write_text(text)
    assert outdated(package, before) == set()


def change_first_number(path, definition):
    tree = ast.parse(path.read_text())
    (found,) = (node for node in tree.body if getattr(node, "name", None) == definition)
    constants = (node for node in ast.walk(found) if isinstance(node, ast.Constant))
    next(node for node in constants if type(node.value) in (int, float)).value += 1
    path.write_text(ast.unparse(tree))


def users_of(architecture):
    models = {name for _, name, model in PARAMS.models() if model.architecture == architecture}
    models |= {name for name, model in PARAMS.classifiers.items() if model.mine_with in models}
    for name, system in PARAMS.systems.items():
        if architecture in (
            PARAMS.detectors[system.detector].architecture,
            PARAMS.classifiers[system.classifier].architecture,
        ):
            models.add(name)
    return {stage for stage in TRAINING if stage.partition("@")[2] in models}


@pytest.mark.parametrize(
    ("file", "definition", "expected"),
    [
        ("models/classifiers/mct_cnn.py", "Net", users_of("mct_cnn")),
        ("models/detectors/signfinder/__init__.py", "Options", users_of("signfinder")),
        ("prepare/augmentation/augment.py", "augment", CLASSIFIERS | SYSTEMS),
        ("training/loop.py", "fit", TRAINING),
    ],
)
def test_a_changed_number_retrains_the_models_that_use_it(
    package, before, file, definition, expected
):
    change_first_number(package / file, definition)
    assert outdated(package, before) == expected != set()
