"""The review page in Chromium, with a real server and a real corrections file."""

import shutil
import socket
import threading
from contextlib import contextmanager
from functools import partial

import httpx
import polars as pl
import pytest
import uvicorn
from playwright.sync_api import expect

from tests.support.browser import browser_page
from tests.support.labelled import NAMES, Labelled, scenes
from tsrflow.core.errors import InputError
from tsrflow.core.workspace import write_skipped
from tsrflow.datasets.ingest.writing import stored
from tsrflow.datasets.layouts import read_listing
from tsrflow.datasets.raw.tree import Tree
from tsrflow.datasets.tables import CORNERS
from tsrflow.review.issues import ISSUES, SUGGESTED_CORNERS
from tsrflow.review.page.offline import MAX_ISSUES, write_page
from tsrflow.review.page.server import make_app
from tsrflow.review.page.session import Choice
from tsrflow.review.page.workspace import open_session, serve_workspace
from tsrflow.review.results import ONE_SIGN, ClassDoubt, Review, write_review

MARKUP = '</script><img src=x onerror="document.title=1"> & {{ 7 }}'
CLASSES = [MARKUP, *NAMES[1:-1], "Überholverbot 禁止"]
MISSING = [4, 6, 34, 36]


def issue(dataset, kind, row, box=None, class_id=None):
    """Return an issue about a sign or its image. `box` and `class_id` are what it suggests."""
    sign = dataset.tables.signs().row(row, named=True) | {"row": row}
    fields = {key: sign[key] for key in ("image_id", "source", "content_hash")}
    if kind != "missing_box":
        fields |= {key: sign[key] for key in ("row", *CORNERS, "class_id")}
    if kind != "no_sign":
        fields |= dict(zip(SUGGESTED_CORNERS, box or box_of(dataset, row), strict=True))
        fields["suggested_class_id"] = sign["class_id"] if class_id is None else class_id
    return fields | {"kind": kind, "score": 0.9}


def box_of(dataset, row):
    return dataset.boxes.select(CORNERS).row(row)


def review_of(dataset, issues):
    rows = dataset.boxes.with_row_index().group_by("class_id").agg("index")
    examples = dict(rows.iter_rows())
    doubt = ClassDoubt(ONE_SIGN, [0, 1], [examples[0][:1], examples[1][:1]])
    return Review(pl.DataFrame(issues, ISSUES), examples, [doubt], [f"{MARKUP} looks like one."])


def four_issues(dataset):
    """One of each kind. The first suggests the class whose name is markup."""
    other = dataset.boxes["class_id"].ne(0).arg_true()
    x1, y1, x2, y2 = box_of(dataset, other[1])
    return [
        issue(dataset, "wrong_class", other[0], class_id=0),
        issue(dataset, "bad_box", other[1], box=(x1 + 4, y1 + 4, x2 - 4, y2 - 4)),
        issue(dataset, "missing_box", other[2], box=MISSING, class_id=1),
        issue(dataset, "no_sign", other[3]),
    ]


def store_review(labelled, issues):
    review = review_of(labelled.dataset, issues)
    write_review(labelled.workspace.data("review", "own"), review)


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    labelled = Labelled(tmp_path_factory.mktemp("page"), scenes(range(1, 5)), CLASSES).run()
    store_review(labelled, four_issues(labelled.dataset))
    return labelled


@pytest.fixture
def labelled(original, tmp_path):
    shutil.copytree(original.root, tmp_path / "work")
    return Labelled(tmp_path / "work", dict(original.scenes), CLASSES)


@pytest.fixture
def url(labelled):
    app = make_app(["own"], partial(open_session, labelled.workspace))
    server = uvicorn.Server(uvicorn.Config(app, log_level="warning"))
    with socket.create_server(("127.0.0.1", 0)) as listener:
        thread = threading.Thread(target=server.run, args=[[listener]])
        thread.start()
        yield f"http://127.0.0.1:{listener.getsockname()[1]}"
        server.should_exit = True
        thread.join()


@pytest.fixture
def client(url):
    as_the_page = {"headers": {"Origin": url}, "params": {"dataset": "own"}}
    with httpx.Client(base_url=url, trust_env=False, **as_the_page) as client:
        yield client


@pytest.fixture(scope="module")
def tab():
    with browser_page() as page:
        expect.set_options(timeout=30_000)
        yield page


@contextmanager
def opened(tab, address):
    """Open the page, and check afterwards that it threw no error and asked no one else."""
    errors = []
    requests = []
    listeners = {
        "pageerror": lambda error: errors.append(error),
        "request": lambda request: requests.append(request.url),
    }
    for event, listener in listeners.items():
        tab.on(event, listener)
    tab.goto(address)
    expect(tab.locator("#issue")).to_be_visible()
    yield tab
    tab.goto("about:blank")
    for event, listener in listeners.items():
        tab.remove_listener(event, listener)
    assert errors == []
    assert all(request.startswith((address, "data:")) for request in requests)


def press(page, *keys):
    """Press keys, and wait until what they decided is on disk."""
    for key in keys:
        page.keyboard.press(key)
    expect(page.locator("#saving")).not_to_have_text("Saving…")


def saved(labelled):
    return {one.kind: (one.action, one.new_class, one.new_box) for one in labelled.file.read()}


def assert_pictures_load(page):
    """Decoding fails for a picture that is missing or damaged."""
    count = page.evaluate(
        """async () => {
            const pictures = document.querySelectorAll("#issue img, #issue image, #notes img");
            await Promise.all([...pictures].map((picture) => picture.decode()));
            return pictures.length;
        }"""
    )
    assert count >= 3


@pytest.mark.slow
def test_keys_decide_and_undo_and_a_reload_keeps_the_decisions(tab, url, labelled):
    issues = four_issues(labelled.dataset)
    tight_box = tuple(issues[1][corner] for corner in SUGGESTED_CORNERS)
    with opened(tab, url) as page:
        expect(page.locator("#suggestion .name")).to_have_text(MARKUP)
        expect(page.locator("#notes li")).to_have_text(f"{MARKUP} looks like one.")
        assert_pictures_load(page)
        press(page, "a", "a", "a", "a")
        accepted = {
            "wrong_class": ("change", MARKUP, None),
            "bad_box": ("change", None, tight_box),
            "missing_box": ("add", CLASSES[1], None),
            "no_sign": ("remove", None, None),
        }
        assert saved(labelled) == accepted
        expect(page.get_by_text("Every issue is decided.")).to_be_visible()

        press(page, "ArrowUp", "r")  # a change of mind, and then its undoing
        assert saved(labelled)["no_sign"] == ("reject", None, None)
        press(page, "z")
        assert saved(labelled) == accepted
        press(page, "z", "Control+z", "u")
        assert saved(labelled)["missing_box"][0] == "ignore" and len(saved(labelled)) == 3
        assert page.title() == "Label review: own"

        page.reload()
        expect(page.locator("#count")).to_have_text("3 of 4 decided")
        expect(page.locator("#queue li")).to_have_count(1)
        page.select_option("#state-filter", "decided")
        expect(page.locator("#queue .state")).to_have_text(["Accepted", "Accepted", "Unsure"])
        press(page, "o", "j", "d")
        assert set(saved(labelled)) == {"bad_box", "missing_box"}
        assert saved(labelled)["bad_box"][0] == "remove"

        # A key that is held down decides once.
        page.select_option("#state-filter", "open")
        page.keyboard.down("r")
        page.keyboard.down("r")
        page.keyboard.up("r")
        press(page)
        assert len(saved(labelled)) == 3


@pytest.mark.slow
def test_a_box_is_adjusted_and_a_class_is_picked(tab, url, labelled):
    with opened(tab, url) as page:
        page.select_option("#kind-filter", "missing_box")
        press(page, "b", "ArrowDown", "Escape", "b", *["ArrowLeft"] * 6, "Shift+ArrowDown", "Enter")
        assert saved(labelled) == {"missing_box": ("add", CLASSES[1], (0, 6, 30, 37))}

        press(page, "z")
        box = page.locator("#close-up rect.suggestion").bounding_box()
        scale = page.evaluate("document.querySelector('#close-up').getScreenCTM().a")
        right, bottom = box["x"] + box["width"], box["y"] + box["height"]
        page.mouse.move(right, bottom)
        page.mouse.down()
        page.mouse.move(right + 5 * scale, bottom - 3 * scale)
        page.mouse.up()
        page.keyboard.type("cuberhol")  # these letters are no commands while the dialog is open
        expect(page.locator("#picker li")).to_have_text([CLASSES[-1]])
        press(page, "Enter")
        assert saved(labelled) == {"missing_box": ("add", CLASSES[-1], (4, 6, 39, 33))}

    labelled.run()
    name = labelled.file.read()[0].image.removeprefix("images/")
    assert (len(CLASSES) - 1, (4, 6, 39, 33)) in labelled.labels(name)


@pytest.mark.slow
def test_a_decision_that_cannot_be_saved_is_taken_back(tab, url, labelled):
    with opened(tab, url) as page:
        press(page, "r")
        damaged = labelled.file.path.read_text() + "oops\n"
        labelled.file.path.write_text(damaged)
        press(page, "a")
        expect(page.get_by_role("alert")).to_contain_text("own.jsonl, line 2")
        expect(page.locator("#count")).to_have_text("1 of 4 decided")
        expect(page.locator("#question")).to_have_text("Is the box badly placed?")
        assert labelled.file.path.read_text() == damaged


@pytest.mark.slow
def test_ten_thousand_issues_make_only_the_rows_in_view(tab, url, labelled):
    dataset = labelled.dataset
    template = issue(dataset, "missing_box", 0, box=MISSING, class_id=1)
    corners = [(x, y, x + 9, y + 9) for x in range(100) for y in range(100)]
    issues = [template | dict(zip(SUGGESTED_CORNERS, box, strict=True)) for box in corners]
    issues[-1] |= {"suggested_class_id": 0}
    store_review(labelled, issues)
    with opened(tab, url) as page:
        expect(page.locator("#count")).to_have_text("0 of 10,000 decided")
        page.locator("#queue").evaluate("queue => queue.scrollTop = queue.scrollHeight")
        expect(page.locator("#queue li").last).to_contain_text(MARKUP)
        assert page.locator("#queue li").count() < 30
        page.select_option("#class-filter", MARKUP)
        expect(page.locator("#queue li")).to_have_count(1)
        press(page, "a")
        assert [decision.box for decision in labelled.file.read()] == [corners[-1]]


@pytest.mark.slow
def test_the_offline_file_shows_scenes_and_crops_and_takes_no_decision(
    tab, original, drawn, tmp_path
):
    path = tmp_path / "index.html"
    dataset = original.dataset
    write_page(path, MARKUP, dataset, review_of(dataset, four_issues(dataset)))
    with opened(tab, path.as_uri()) as page:
        assert page.title() == f"Label review: {MARKUP}"
        assert_pictures_load(page)
        page.keyboard.type("aj")
        expect(page.locator("#question")).to_have_text("Is the box badly placed?")
        expect(page.get_by_role("button", name="Accept")).to_have_count(0)

    with Tree(drawn("gtsrb")) as tree, stored(tree, read_listing(tree), omit=None) as crops:
        issues = [issue(crops, "wrong_class", 0, class_id=1)] * (MAX_ISSUES + 2)
        write_page(path, "gtsrb", crops, review_of(crops, issues))
    with opened(tab, path.as_uri()) as page:
        assert_pictures_load(page)
        expect(page.locator("#offline")).to_contain_text("has 2 more issues")


def test_only_our_own_page_is_answered(client, url, labelled):
    review = client.get("/review")
    assert review.headers["X-Frame-Options"] == "DENY"
    address = f"/choices/{review.json()['issues'][0]['id']}"
    rejection = {"verdict": "reject"}
    port = url.rpartition(":")[2]
    for headers in (
        {"Origin": "http://example.org"},
        {"Origin": "null"},
        {"Origin": f"{url}0"},  # another server on this machine
        {"Host": f"example.org:{port}", "Origin": f"http://example.org:{port}"},
        {"Host": "localhost.example.org", "Origin": "http://localhost.example.org"},
    ):
        assert client.get("/review", headers=headers).status_code == 403
        assert client.put(address, json=rejection, headers=headers).status_code == 403
        assert client.delete(address, headers=headers).status_code == 403
    del client.headers["Origin"]
    assert client.put(address, json=rejection).status_code == 403
    assert not labelled.file.path.exists()

    tunnel = {"Host": "localhost:8000", "Origin": "http://localhost:8000"}
    assert client.put(address, json=rejection, headers=tunnel).is_success
    assert len(labelled.file.read()) == 1


def test_a_choice_that_makes_no_sense_is_refused(client, labelled):
    ids = {one["kind"]: one["id"] for one in client.get("/review").json()["issues"]}
    for issue_id, choice, cause in [
        (ids["wrong_class"], {"verdict": "accept", "class_name": "typo"}, "no class 'typo'"),
        (ids["bad_box"], {"verdict": "accept", "box": [9, 9, 9, 20]}, "x1 < x2"),
        (ids["missing_box"], {"verdict": "remove"}, "cannot be removed"),
        ("gone", {"verdict": "reject"}, "no longer has this issue"),
    ]:
        assert cause in client.put(f"/choices/{issue_id}", json=choice).json()["error"]
    assert client.get("/pictures/unknown").status_code == 404
    assert "no review" in client.get("/review", params={"dataset": "../own"}).json()["error"]
    assert not labelled.file.path.exists()


def test_deciding_again_after_a_rename_replaces_the_earlier_decision(client, labelled):
    def choose(verdict):
        review = client.get("/review").json()
        client.put(f"/choices/{review['issues'][0]['id']}", json={"verdict": verdict})
        return [choice["verdict"] for choice in review["choices"].values()]

    choose("accept")
    file = labelled.file.path
    file.write_text(file.read_text().replace("images/img", "images/old"))
    assert choose("reject") == ["accept"]
    assert [decision.action for decision in labelled.file.read()] == ["reject"]


def test_a_decision_on_one_of_two_overlapping_boxes_leaves_the_other(labelled):
    boxes = MISSING, [4, 6, 34, 60]  # a sign, and the sign with its plate
    store_review(labelled, [issue(labelled.dataset, "missing_box", 0, box) for box in boxes])
    session = open_session(labelled.workspace, "own")
    sign, with_plate = session.content.issues
    session.choose(sign, Choice(verdict="accept"))
    session.choose(with_plate, Choice(verdict="reject"))
    assert [decision.action for decision in labelled.file.read()] == ["add", "reject"]
    session.reopen(with_plate)
    assert list(session.to_json()["choices"]) == [sign]


def test_a_review_that_is_absent_or_stale_and_a_taken_port_name_the_fix(labelled):
    workspace = labelled.workspace
    with socket.create_server(("127.0.0.1", 0)) as taken, pytest.raises(InputError, match="--port"):
        serve_workspace(workspace, ["own"], taken.getsockname()[1], open_browser=False)

    write_skipped([workspace.data("review", "off")], "it is turned off")
    with pytest.raises(InputError, match=r"dvc repro review@new.*\n.*as it is turned off"):
        serve_workspace(workspace, ["new", "off"])

    del labelled.scenes["img1.png"]
    labelled.run()
    with pytest.raises(InputError, match=r"has changed.*dvc repro review@own"):
        serve_workspace(workspace, ["own"])
