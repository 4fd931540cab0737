import multiprocessing
import os
import signal

import pytest
import torch

from surf_hf import InputError
from surf_hf.training.accelerators import count_workers, prefetched


def test_workers_build_every_step_and_each_only_moves_forward():
    seen = []

    def batches(step):
        seen.append(step)
        return os.getpid(), list(seen)

    with prefetched(batches, range(3, 8), 2) as ready:
        builders, histories = zip(*map(ready, range(3, 8)), strict=True)
    assert histories == ([3], [4], [3, 5], [4, 6], [3, 5, 7])
    assert len({*builders, os.getpid()}) == 3


def test_a_workers_error_is_raised_at_its_step_and_no_worker_is_left():
    def batches(step):
        if step == 2:
            raise InputError("A bad corpus.")
        return bytes(1 << 20)

    others, done = multiprocessing.active_children(), []
    with pytest.raises(InputError, match="A bad corpus"), prefetched(batches, range(1000), 2) as ready:
        done.extend(len(ready(step)) for step in range(1000))
    assert len(done) == 2
    assert multiprocessing.active_children() == others


def test_the_steps_of_a_killed_worker_are_still_built(caplog):
    trainer = os.getpid()

    def batches(step):
        if step == 3 and os.getpid() != trainer:
            os.kill(os.getpid(), signal.SIGKILL)
        return step

    with prefetched(batches, range(8), 2) as ready:
        assert list(map(ready, range(8))) == list(range(8))
    assert caplog.text.count("A worker stopped at step 3") == 1


def test_by_default_only_a_gpu_gets_workers_from_its_share_of_the_cores(monkeypatch):
    cpu, gpu = torch.device("cpu"), torch.device("cuda")
    monkeypatch.setattr(os, "cpu_count", lambda: 12)
    assert [count_workers(None, cpu), count_workers(None, gpu), count_workers(2, cpu)] == [0, 11, 2]
    monkeypatch.setenv("LOCAL_WORLD_SIZE", "4")
    assert count_workers(None, gpu) == 2
    with pytest.raises(InputError, match="workers must be a whole number of at least 0, not -1"):
        count_workers(-1, cpu)
