import io
import json

import pytest
from ruamel.yaml import YAML

from harness.project import REPOSITORY
from tsrflow.cli.params import check_params
from tsrflow.core.errors import InputError
from tsrflow.core.params.load import load_params, parse_params
from tsrflow.operations.experiments.overrides import apply_overrides, parse_grid, parse_override

LENET = "classifiers.lenet_gabor"


def few_models():
    """The repository's params.yaml without most of its models, which take long to parse."""
    kept = {
        "signnet",
        "signnet_europe",
        "lenet_gabor",
        "tsc_m",
        "signfinder",
        "hsv_shape",
        "cao2019",
    }
    yaml, text = YAML(), io.BytesIO()
    params = yaml.load(REPOSITORY / "params.yaml")
    for section in ("classifiers", "detectors", "systems"):
        for name in set(params[section]) - kept:
            del params[section][name]
    yaml.dump(params, text)
    return text.getvalue()


CONTENT = few_models()


def load(overrides):
    return parse_params(apply_overrides(CONTENT, overrides))


@pytest.mark.parametrize(("profile", "epochs"), [("demo", 1), ("full", 2), ("paper", 3)])
def test_a_value_follows_the_profile(profile, epochs):
    params = load({"profile": profile, f"{LENET}.train.epochs": {"demo": 1, "full": 2, "paper": 3}})
    assert params.classifiers["lenet_gabor"].train.epochs == epochs


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"splitt": {}}, "unknown key 'splitt'. Did you mean 'split'?"),
        ({f"{LENET}.train.epoch": 3}, f"'{LENET}.train.epoch'. Did you mean 'epochs'?"),
        ({f"{LENET}.train.epochs.ful": 3}, "Did you mean 'full'?"),
        ({f"{LENET}.train.epochs": 0}, f"'{LENET}.train.epochs' is 0"),
        ({f"{LENET}.train.epochs": {"full": 1, "paper": 2}}, "has no value for 'demo'"),
        ({f"{LENET}.train.learning_rate": float("nan")}, "learning_rate' is nan"),
        ({f"{LENET}.dataset": "gtsbr"}, "unknown 'gtsbr'. Did you mean 'gtsrb'?"),
        ({f"{LENET}.select.fold": 5}, "must be below split.folds"),
        ({f"{LENET}.final_fit": True, f"{LENET}.dataset": "gtsdb"}, "cao2019' chooses its thresh"),
        ({"profile": "ful"}, "Did you mean 'full'?"),
        ({"retrain.models": ["tsc"]}, "Did you mean 'tsc_m'?"),
        ({"datasets.a; rm": {"layout": "gtsrb", "path": "x"}}, "should match pattern"),
    ],
)
def test_a_wrong_key_or_value_is_named(overrides, message):
    with pytest.raises(InputError) as error:
        load(overrides)
    assert message in str(error.value)


@pytest.mark.parametrize("content", [b"", b"a: [", b"- 1", b"a: 1\na: 2", b"\xff\x00\xfe"])
def test_a_file_that_is_no_mapping_is_named(content):
    with pytest.raises(InputError, match=r"params\.yaml"):
        parse_params(content)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_windows_encodings_and_line_ends(encoding):
    assert parse_params(CONTENT.decode().replace("\n", "\r\n").encode(encoding)) == load({})


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        (f"{LENET}.architecture", "lenet", "Did you mean 'lenet_gabor'?"),
        (f"{LENET}.architecture", "mynet.py", "mynet.py, which is not in the workspace"),
        ("classifiers.signnet_europe.architecture", "signet", "Did you mean 'signnet'?"),
        ("detectors.hsv_shape.architecture", "hsv", "Did you mean 'hsv_shape'?"),
        (f"{LENET}.options.dropuot", 0.1, "Did you mean 'dropout'?"),
        ("datasets.lisa.layout", "lissa", "Did you mean 'lisa'?"),
        (f"{LENET}.start_from", "eurpoe", "Did you mean 'europe'?"),
        (f"{LENET}.start_from", "../gone", "../gone, which does not exist"),
        (f"{LENET}.start_from", "models/signnet", "which this pipeline writes"),
        (f"{LENET}.start_from", ".", "has no model.json"),
        (f"{LENET}.start_from", "hsv_shape", "a model of the same kind"),
        ("detectors.signfinder.start_from", "signnet_europe", "a model of the same kind"),
    ],
)
@pytest.mark.slow
def test_the_command_refuses_what_does_not_exist(tmp_path, key, value, message):
    (tmp_path / "params.yaml").write_bytes(apply_overrides(CONTENT, {key: value}))
    with pytest.raises(InputError) as error:
        check_params(tmp_path / "params.yaml")
    assert message in str(error.value) and key.rpartition(".")[0] in str(error.value)


@pytest.mark.slow
@pytest.mark.parametrize("line", ["start_from: scratch", "mine_with: none"])
def test_the_command_asks_for_the_keys_without_which_dvc_fails(tmp_path, line):
    values = YAML(typ="safe").load(CONTENT)
    first = next(iter(values["classifiers"].values()))
    del first[line.partition(":")[0]]
    (tmp_path / "params.yaml").write_text(json.dumps(values))
    with pytest.raises(InputError, match=f"Add `{line}`"):
        check_params(tmp_path / "params.yaml")


@pytest.mark.parametrize(
    ("key", "value"),
    [
        (f"{LENET}.start_from", "scratch"),
        (f"{LENET}.dataset", "gtsrb"),
        ("datasets.lisa.path", "data/raw/lisa"),
        ("systems.cao2019.detector", "hsv_shape"),
    ],
)
def test_the_command_refuses_a_value_by_profile_that_dvc_would_read(tmp_path, key, value):
    by_profile = {key: {"demo": value, "full": value}}
    (tmp_path / "params.yaml").write_bytes(apply_overrides(CONTENT, by_profile))
    with pytest.raises(InputError, match=f"'{key}' cannot differ by profile.*: {value}`"):
        check_params(tmp_path / "params.yaml")


@pytest.mark.parametrize("changed", ["parent", "merged", "alias", "inner"])
def test_an_override_does_not_reach_the_blocks_that_share_a_yaml_anchor(changed):
    content = (
        b"parent: &block {size: 32, train: &train {seed: 0, epochs: 3}}\n"
        b"merged:\n  <<: *block\n  size: 48\n"
        b"alias: *block\n"
        b"inner: {train: *train}\n"
    )
    load = YAML(typ="safe").load
    expected = json.loads(json.dumps(load(content)))  # a copy in which nothing is shared
    expected[changed]["train"]["seed"] = 7
    assert load(apply_overrides(content, {f"{changed}.train.seed": 7})) == expected


def test_a_grid_refuses_a_second_axis_for_one_key():
    with pytest.raises(InputError, match=r"'epochs' twice.*epochs=first,second"):
        parse_grid(["epochs=1", "epochs=2"])


def test_overrides_are_typed_and_keep_comments():
    assert parse_override("a.b=1e-3") == ("a.b", 0.001)
    assert parse_grid([]) == [{}]
    assert parse_grid(["a=1,2", "b=[x, y]"]) == [{"a": a, "b": ["x", "y"]} for a in (1, 2)]
    assert apply_overrides(b"a: 1 # why\nb: 2\n", {"b": 3}) == b"a: 1 # why\nb: 3\n"
    with pytest.raises(InputError, match="key=value"):
        parse_override("epochs")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_the_file_as_editors_save_it(tmp_path, encoding):
    clean, path = CONTENT.decode(), tmp_path / "params.yaml"
    text = f"# für\n{clean}".replace("\n", "\r\n").replace("profile: demo", "profile: Demo")
    path.write_bytes(
        text.replace("folds: 5", "folds: 5.0").replace(": adam", ": Adam", 3).encode(encoding)
    )
    assert load_params(path) == parse_params(clean.encode())
    check_params(path)
    assert "# für" in path.read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("folds: 5", "folds: true", "split.folds: true is no value"),
        ("data/raw/lisa", "data\\raw\\lisa", "Write it as 'data/raw/lisa'"),
        ("audit: {", "audit: &a {a: *a, ", "nested without end"),
        ("audit:", "split: {}\naudit:", "duplicate key"),
    ],
)
def test_what_would_be_misread_is_refused(old, new, message):
    with pytest.raises(InputError, match=message):
        parse_params(CONTENT.decode().replace(old, new).encode())


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("profile: demo\ndemo:\n\tseed: 0\n", "at line 3: .* Indent line 3 with spaces"),
        ("profile:\xa0demo\n\ndemo: {}\n", "at line 3: .* no-break space in line 1"),
        ("profile: demo\ndemo: {seed: 0\nsplit: {}\n", "at line 3: .* one just above it"),
        ("profile: demo\nprofile: full\n", 'at line 2: found duplicate key "profile"'),
    ],
)
def test_broken_yaml_names_its_line_and_cause(text, message):
    with pytest.raises(InputError, match=f"^params.yaml is not valid YAML {message}"):
        parse_params(text.encode())
