import os
import signal
import threading
from pathlib import Path

import pandas as pd
import pytest
import torch
from support import random_sequences, tiny_model

from surf_hf import CheckpointError, SurFForEventForecasting
from surf_hf.cli import main
from surf_hf.errors import TrainingInterrupted
from surf_hf.training import launching
from surf_hf.training.fit_job import FIT_STATE_FILE
from surf_hf.training.loop import TrainingRun

TRAIN = [row | {"time": row["time"].round()} for row in random_sequences(0, 8, 12)]  # ticks are spread at random
OPTIONS = {"max_steps": 8, "batch_events": 24, "learning_rate": 0.01}


class Killed(BaseException):
    pass


def kill():
    raise Killed


def during_step(monkeypatch, number, action):
    step = TrainingRun._step

    def acting(run, batches):
        if run.state.progress.step + 1 == number:
            action()
        return step(run, batches)

    monkeypatch.setattr(TrainingRun, "_step", acting)


def interrupted_fit(monkeypatch, folder, **options):
    with monkeypatch.context() as patch, pytest.raises(TrainingInterrupted):
        during_step(patch, 5, lambda: signal.raise_signal(signal.SIGTERM))
        tiny_model().fit(TRAIN, output_dir=folder, **OPTIONS | options)


def assert_same_weights(model, other):
    torch.testing.assert_close(model.state_dict(), other.state_dict(), rtol=0, atol=0)


@pytest.fixture(autouse=True)
def usual_ctrl_c():
    """A background job starts with it ignored."""
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, previous)


@pytest.mark.parametrize(("number", "code"), [(signal.SIGINT, 130), (signal.SIGTERM, 143)])
def test_an_interrupted_command_saves_its_best_weights_and_says_so(tmp_path, monkeypatch, capsys, number, code):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(launching, "tune_process", lambda: None)
    tiny_model().save_pretrained("base")
    pd.DataFrame(TRAIN).explode(["time", "mark"]).to_csv("log.csv", index_label="id")
    words = ["finetune", "log.csv", "--model", "base", "--max-steps", "8", "--output-dir", "mine", "--device", "cpu"]
    handler = signal.getsignal(number)
    during_step(monkeypatch, 5, lambda: os.kill(os.getpid(), number))

    assert main(words) == code
    assert "Interrupted at step 5. Saved the best weights so far to mine." in capsys.readouterr().err
    record = SurFForEventForecasting.from_pretrained("mine").training_record
    assert (record["progress"]["best_step"], record["interrupted"]) == (5, True)
    assert signal.getsignal(number) == handler

    assert main(words) == 0
    assert "Resuming from step 5." in capsys.readouterr().err
    assert not SurFForEventForecasting.from_pretrained("mine").training_record["interrupted"]
    assert not Path("mine", FIT_STATE_FILE).exists()


@pytest.fixture(scope="module")
def unbroken():
    return tiny_model().fit(TRAIN, **OPTIONS)


def test_an_interrupted_fit_resumes_to_the_weights_of_an_unbroken_one_with_any_workers(tmp_path, monkeypatch, unbroken):
    interrupted_fit(monkeypatch, tmp_path, workers=2)
    during_step(monkeypatch, 5, kill)
    assert_same_weights(tiny_model().fit(TRAIN, output_dir=tmp_path, workers=1, **OPTIONS), unbroken)
    assert_same_weights(SurFForEventForecasting.from_pretrained(tmp_path), unbroken)


def test_a_killed_fit_resumes_from_its_last_save(tmp_path, monkeypatch, unbroken):
    monkeypatch.setattr("surf_hf.training.next_event.fitting.SAVE_EVERY", 3)
    with monkeypatch.context() as patch, pytest.raises(Killed):
        during_step(patch, 8, kill)
        tiny_model().fit(TRAIN, output_dir=tmp_path, **OPTIONS)
    during_step(monkeypatch, 6, kill)
    assert_same_weights(tiny_model().fit(TRAIN, output_dir=tmp_path, **OPTIONS), unbroken)


def test_another_fit_does_not_take_over_an_unfinished_one(tmp_path, monkeypatch):
    interrupted_fit(monkeypatch, tmp_path)
    for seed, train, changes, message in (
        (0, TRAIN, {"learning_rate": 0.5}, "its learning_rate is 0.01, not 0.5"),
        (0, TRAIN, {"dropout": 0.3}, "its model.dropout is 0.1, not 0.3"),
        (0, TRAIN[:-1], {}, "checksum of the training data"),
        (1, TRAIN, {}, "checksum of the starting weights"),
    ):
        with pytest.raises(CheckpointError, match=message):
            tiny_model(seed).fit(train, output_dir=tmp_path, **OPTIONS | changes)


def test_with_nowhere_to_save_ctrl_c_stops_a_fit_at_once(monkeypatch):
    during_step(monkeypatch, 2, lambda: signal.raise_signal(signal.SIGINT))
    with pytest.raises(KeyboardInterrupt) as raised:
        tiny_model().fit(TRAIN, **OPTIONS)
    assert raised.type is KeyboardInterrupt


def test_a_second_ctrl_c_interrupts_but_a_launchers_echo_of_the_first_does_not():
    with launching.deferred_signals(True) as request:
        signal.raise_signal(signal.SIGINT)
        request.since = float("inf")
        signal.raise_signal(signal.SIGINT)
        assert request.signal_number == signal.SIGINT
        request.since = -float("inf")
        with pytest.raises(KeyboardInterrupt):
            signal.raise_signal(signal.SIGINT)


def test_a_fit_in_another_thread_saves_its_result(tmp_path):
    thread = threading.Thread(target=lambda: tiny_model().fit(TRAIN, output_dir=tmp_path, max_steps=1))
    thread.start()
    thread.join()
    assert SurFForEventForecasting.from_pretrained(tmp_path).training_record["progress"]["step"] == 1
