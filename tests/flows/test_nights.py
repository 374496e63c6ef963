"""A few nights of the soak benchmark, with a real server that notifies a webhook on loopback."""

from datetime import UTC, datetime

import pytest

from harness.nights import MODEL, Nights
from harness.project import AWKWARD_NAME
from tests.support.prefect_api import PrefectApi
from tests.support.webhook import notifications
from tsrflow.core.io.storage import read_table

pytestmark = pytest.mark.slow


def test_bad_nights_leave_production_the_splits_and_the_disk_in_order(tmp_path, prefect_server):
    nights = Nights(tmp_path / AWKWARD_NAME, keep_nights=1)
    nights.settings |= prefect_server.settings
    project = nights.project
    project.run("dvc", "config", "cache.type", "symlink")
    project.commit()
    api = PrefectApi(prefect_server.api_url)
    of_this_test = {"expected_start_time": {"after_": datetime.now(UTC).isoformat()}}

    def night(event, status=0, says=None):
        event()
        received.clear()
        row = nights.run()
        assert row["status"] == status, nights.log
        assert len(received) == bool(says), received
        assert all(text.startswith("/team") and says in text for text in received)
        return row["version"]

    def experiments():
        return project.run("git", "for-each-ref", "--format=%(refname)", "refs/exps").split()

    def cached():
        return set(project.root.glob(".dvc/cache/files/*/*/*"))

    with notifications(api) as received:
        assert night(nights.stay_the_same, says=f"{MODEL} is promoted") == "v1"
        (first_experiment,) = experiments()
        before = cached(), nights.pushed
        night(nights.stay_the_same)
        assert "0 stages ran" in nights.log
        assert (cached(), nights.pushed) == before and experiments() == [first_experiment]

        night(nights.unmount, 2, says="confirm it with `shrunk_to: 0`")
        nights.mount()
        assert night(nights.lose_a_class) == "v1"
        assert "not promoted: it has lost sign 12" in nights.log
        cached_without_the_class = cached()

        nights.regain_the_class()
        nights.add_a_class()
        project.set({"split.folds": 3, "split.keep_sides": False, "retrain.max_class_drop": 1})
        assert nights.run(kill_after=6)["status"] == -9
        assert night(nights.cut_off_the_remote, 1, says="push") == "v1"
        assert night(nights.restore_the_remote, says="it adds sign 16") == "v2"
        assert len(experiments()) == 2
        assert first_experiment in experiments()  # which a rollback needs
        assert cached_without_the_class - cached()
        assert api.post("/flow_runs/count", flow_runs=of_this_test) == 1

    # The user's own first run comes later, with more data, and must keep the nightly run's splits.
    nights.grow()
    project.run("dvc", "repro", "split@own")
    own = read_table(project.root / "data/split/own/split.parquet")
    assert not nights.trained & set(own.filter(side="test")["content_hash"])
    assert nights.tested <= set(own.filter(side="test")["content_hash"])
    output = project.run("tsrflow", "clean", "--dry-run")
    assert "Would remove 0 experiments, 0 production" in output
    assert "back at v1" in project.run("tsrflow", "rollback", MODEL)
