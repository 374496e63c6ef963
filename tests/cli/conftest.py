import json
import sys

import pytest

from tsrflow.cli.main import main


class Command:
    """Runs `tsrflow` in this process, which is faster than starting it, and checks its status."""

    def __init__(self, capsys):
        self._capsys = capsys

    def __call__(self, *arguments, status=0):
        with pytest.MonkeyPatch.context() as patch, pytest.raises(SystemExit) as ended:
            patch.setattr(sys, "argv", ["tsrflow", *map(str, arguments)])
            main()
        self.out, self.err = self._capsys.readouterr()
        assert (ended.value.code or 0) == status, self.err
        return self

    @property
    def lines(self):
        """The output of `--json`, parsed."""
        return list(map(json.loads, self.out.splitlines()))


@pytest.fixture
def run(capsys):
    return Command(capsys)
