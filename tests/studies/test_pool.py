"""The pool of processes."""

import os
from contextlib import closing

import psutil
import pytest

from epiopt.studies.pool import Died, Overdue, Pool


def test_a_crash_or_a_hang_costs_one_task_and_no_process_is_left(tmp_path, monkeypatch):
    (tmp_path / "random.py").write_text("raise SystemExit('not the library')")
    monkeypatch.chdir(tmp_path)
    with closing(Pool("json", 2)) as pool:
        bystander = pool.submit("time:sleep", 2)
        with pytest.raises(Died):
            pool.call("os:_exit", 3)
        with pytest.raises(Overdue):
            pool.call("time:sleep", 600, patience=0.2)
        assert bystander.result() is None
        worker = pool.call("os:getpid")
        with pytest.raises(ValueError, match="invalid literal"):
            pool.call("builtins:int", "x")
        assert pool.call("os:getpid") == worker != os.getpid()
    assert not psutil.pid_exists(worker)
