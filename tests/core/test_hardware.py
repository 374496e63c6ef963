import os
import subprocess
import sys

import pytest

from tsrflow.core.process import hardware

V1 = "4:cpuset:/\n3:cpu,cpuacct:/docker/a\n0::/\n"


@pytest.mark.parametrize(
    ("own", "files", "cores"),
    [
        (None, {}, 64),
        ("0::/\n", {"cpu.max": "max 100000\n"}, 64),
        ("0::/\n", {"cpu.max": "250000 100000\n"}, 3),
        ("0::/\n", {"cpu.max": "10000 100000\n"}, 1),
        ("0::/\n", {"cpu.max": "9900000 100000\n"}, 64),
        ("0::/pod/a:b\n", {"pod/cpu.max": "100000 50000", "pod/a:b/cpu.max": "400000 50000"}, 2),
        (V1, {"cpu/cpu.cfs_quota_us": "400000\n", "cpu/cpu.cfs_period_us": "100000\n"}, 4),
        (V1, {"cpu/cpu.cfs_quota_us": "-1\n", "cpu/cpu.cfs_period_us": "100000\n"}, 64),
    ],
)
def test_cores_and_libraries_threads_follow_the_cpu_quota(tmp_path, monkeypatch, own, files, cores):
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    if own:
        (tmp_path / "own").write_text(own)
    monkeypatch.setattr(hardware, "_OWN_CGROUPS", tmp_path / "own")
    monkeypatch.setattr(hardware, "_CGROUP_ROOT", tmp_path)
    monkeypatch.setattr(hardware, "_visible_cores", lambda: 64)
    monkeypatch.setattr(os, "environ", {"NUMBA_NUM_THREADS": "7"})
    monkeypatch.delitem(sys.modules, "numba", raising=False)
    assert hardware.usable_cores() == cores
    hardware.limit_library_threads()
    assert os.environ["NUMBA_NUM_THREADS"] == "7"
    assert os.environ.get("OMP_NUM_THREADS") == (str(cores) if cores < 64 else None)


@pytest.mark.slow
@pytest.mark.parametrize("start", ["main()", "import flows.retrain; sys.exit()"])
def test_a_command_or_a_flow_limits_the_libraries_before_they_start(start, tmp_path):
    script = f"""
import sys
from tsrflow.cli.main import main
from tsrflow.core.process import hardware
assert "numpy" not in sys.modules
hardware._visible_cores = lambda: 64
hardware._cpu_quotas = lambda: [5]
try:
    {start}
except SystemExit:
    import numba, pyarrow
    print(numba.config.NUMBA_NUM_THREADS, pyarrow.cpu_count())
"""
    environment = {name: value for name, value in os.environ.items() if "THREADS" not in name}
    environment["PREFECT_HOME"] = str(tmp_path)
    output = subprocess.check_output([sys.executable, "-c", script, "--help"], env=environment)
    assert output.split()[-2:] == [b"5", b"5"]
