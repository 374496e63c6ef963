"""A few of the soak's nights, with a real server that notifies a webhook on loopback."""

import httpx

from harness.nights import MODEL, Nights
from tests.support.webhook import notifications
from tsrflow.core.io.storage import read_table


def test_bad_nights_leave_production_the_sides_and_the_disk_in_order(tmp_path):
    nights = Nights(tmp_path, keep_nights=1)
    project = nights.project
    project.run("dvc", "config", "cache.type", "symlink")
    project.commit()

    def night(event, status=0, says=None):
        event()
        heard.clear()
        row = nights.run()
        assert row["status"] == status, nights.log
        assert len(heard) == bool(says), heard
        assert all(text.startswith("/ours") and says in text for text in heard)
        return row["version"]

    def experiments():
        return project.run("git", "for-each-ref", "--format=%(refname)", "refs/exps").split()

    def stored():
        return set(project.root.glob(".dvc/cache/files/*/*/*")), experiments(), nights.pushed

    with nights.server() as url, notifications(project, **nights.settings) as heard:
        assert night(nights.stay_the_same, says=f"{MODEL} is promoted") == "v1"
        before = stored()
        night(nights.stay_the_same)
        assert "0 stages ran" in nights.log and stored() == before

        night(nights.unmount, 2, says="confirm it with `shrunk_to: 0`")
        nights.mount()
        assert night(nights.lose_a_class) == "v1"
        assert "not promoted: it has lost sign 12" in nights.log
        lost = stored()

        nights.regain_the_class()
        nights.add_a_class()
        project.set({"split.folds": 3, "split.keep_sides": False, "retrain.max_class_drop": 1})
        assert nights.run(kill_after=6)["status"] == -9
        assert night(nights.cut_off_the_remote, 1, says="push") == "v1"
        assert night(nights.restore_the_remote, says="it adds sign 16") == "v2"
        assert len(experiments()) == 2 and before[1][0] in experiments()  # the rollback's stays
        assert lost[0] - stored()[0]
        assert httpx.post(f"{url}/flow_runs/count", trust_env=False).json() == 1

    # The user's own first run comes later, with more data, and must keep to the nightly's sides.
    nights.grow()
    project.run("dvc", "repro", "split@own")
    own = read_table(project.root / "data/split/own/split.parquet")
    assert not nights.trained & set(own.filter(side="test")["content_hash"])
    assert nights.tested <= set(own.filter(side="test")["content_hash"])
    assert "Would remove 0 experiments, 0 production" in project.run(
        "tsrflow", "clean", "--dry-run"
    )
    assert "back at v1" in project.run("tsrflow", "rollback", MODEL)
