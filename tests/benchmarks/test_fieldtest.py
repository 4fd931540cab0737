import json
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from cards.field_results import question_table, summary_table
from fieldtest import __main__ as command
from fieldtest import cases, customers, volume
from fieldtest.comparison import QUESTIONS, FieldTestError, peer_losses
from fieldtest.scoring import DAY, LEVELS, NAMES, covered, pinball
from scipy import stats

LOGS = Path(__file__).parents[3] / "shared" / "data" / "logs" / "unseen"
PLAIN_PEERS = {
    "volume": {"same_slot": volume.same_slot},
    "customers": {"nothing": customers.nothing, "own_rate": customers.own_rate},
    "cases": {"by_last_type": cases.by_last_type},
}


def predict_counts(past, *, freq, horizon, now, **_):
    quantiles = volume.same_slot(past, now, freq, horizon // freq)
    table = pd.DataFrame(quantiles, columns=[f"count_{name}" for name in NAMES])
    return table.assign(time=now + freq * np.arange(len(table)))


def predict_df(past, *, now, ids, horizon=None, remaining=False, **_):
    if remaining:
        days = cases.by_last_type(past, now, ids)
        columns = {f"remaining_{name}": pd.to_timedelta(days[:, n], "D") for n, name in enumerate(NAMES)}
    else:
        columns = {"count_mean": customers.own_rate(past, now, horizon, ids)[:, 0]}
    return pd.DataFrame({"id": ids, **columns})[::-1]


@pytest.fixture
def data(tmp_path, monkeypatch):
    """One log, the peers that need no library, and a model that answers as one of them does but gives no values."""
    rng = np.random.default_rng(0)
    ids = rng.integers(60, size=600)
    times = pd.Timestamp("2024-01-01") + pd.to_timedelta(1.5 * ids + 30 * rng.random(600), "D")
    log = pd.DataFrame({"id": ids, "time": times, "type": rng.choice(["a", "b"], 600), "value": rng.random(600)})
    log.sort_values("time").to_parquet(tmp_path / "shop.parquet")
    (tmp_path / "questions.json").write_text(json.dumps({question: ["shop"] for question in PLAIN_PEERS}))
    for question, peers in PLAIN_PEERS.items():
        monkeypatch.setattr(QUESTIONS[question], "PEERS", peers)
    model = SimpleNamespace(predict_counts=predict_counts, predict_df=predict_df)
    monkeypatch.setattr(command, "load_model", lambda _: model)
    monkeypatch.setattr(command, "RESULTS", tmp_path / "fieldtest.json")
    return tmp_path


def saved_after(data, *words):
    command.main([*words, "--data", str(data)])
    return json.loads(command.RESULTS.read_bytes())["surf-glq-loo"]["questions"]


def test_the_quantile_loss_matches_a_worked_case():
    assert pinball(np.zeros((2, 9)), [4, -2]) == pytest.approx((4 * 0.5 + 2 * 0.5) / 2)
    assert pinball(np.arange(9)[None], [8]) == pytest.approx(np.mean(LEVELS * np.arange(8, -1, -1)))


def test_true_quantiles_cover_80_percent_even_of_a_certain_count():
    truth = stats.norm.ppf((np.arange(1000) + 0.5) / 1000)
    assert covered(np.tile(stats.norm.ppf(LEVELS), (len(truth), 1)), truth) == pytest.approx(0.8)
    assert covered(np.zeros((1, 9)), [0]) == pytest.approx(0.8)


def test_a_model_that_answers_as_a_peer_does_gets_that_peers_figures(data):
    questions = saved_after(data)
    for question, part, peer in [("volume", "days", "same_slot"), ("cases", "remaining", "by_last_type")]:
        row = questions[question]["rows"][f"shop/{part}"]
        assert row["surf"].pop("seconds") > 0
        assert row["surf"] == pytest.approx(row[peer], rel=1e-5) and row[peer]["ratio"] == 1
    counts = questions["customers"]["rows"]["shop/counts"]
    best = min(counts[peer]["loss"] for peer in PLAIN_PEERS["customers"])
    assert counts["surf"]["ratio"] == pytest.approx(counts["own_rate"]["loss"] / best, rel=1e-4)


def test_a_missing_answer_is_shown_and_leaves_no_mean(data):
    questions = saved_after(data, "customers")
    assert "| `shop/values` | – |" in question_table(questions["customers"]["rows"])
    assert "| Mean | – |" in question_table(questions["customers"]["rows"])
    assert "of 2, 1 unanswered" in summary_table(questions)


def test_the_least_error_is_bold_when_it_is_a_peers():
    rows = {"log/days": {"surf": {"ratio": 1.5, "seconds": 2.0}, "ets": {"ratio": 1.0}}}
    assert "| `log/days` | 1.500 | **1.000** | 2.0 |" in question_table(rows)


def test_saved_peers_are_reused_until_they_are_measured_again(data):
    saved_after(data, "volume")
    peers = json.loads((data / "peers.json").read_bytes())
    peers["volume/shop/days"]["same_slot"]["loss"] *= 2
    (data / "peers.json").write_text(json.dumps(peers))
    assert saved_after(data, "volume")["volume"]["rows"]["shop/days"]["surf"]["ratio"] == 0.5
    saved_after(data, "volume", "--peers")
    assert saved_after(data, "volume")["volume"]["rows"]["shop/days"]["surf"]["ratio"] == 1


def test_questions_add_up_until_the_weights_change(data, monkeypatch):
    assert list(saved_after(data, "customers")) == ["customers"]
    assert list(saved_after(data, "volume", "--only", "shop")) == ["customers"]
    assert list(saved_after(data, "volume")) == ["volume", "customers"]
    monkeypatch.setattr(command, "weights_digest", lambda _: "other")
    assert list(saved_after(data, "volume")) == ["volume"]


def test_no_method_sees_an_event_after_the_moment_that_it_is_asked_at(data):
    log, margins = pd.read_parquet(data / "shop.parquet"), []

    def watched(peer):
        return lambda past, now, *rest: margins.append((now - past.time.max()) / DAY) or peer(past, now, *rest)

    for question, peers in PLAIN_PEERS.items():
        list(QUESTIONS[question].losses(log, {name: watched(peer) for name, peer in peers.items()}))
    assert len(margins) > 10 and min(margins) >= 0


def test_the_peer_of_next_needs_the_first_releases_weights(data):
    with pytest.raises(FieldTestError, match="--release"):
        peer_losses(data, "next", "shop", QUESTIONS["next"].PEERS)


@pytest.mark.skipif(not LOGS.exists(), reason="the logs in ../shared are absent")
@pytest.mark.parametrize(
    ("question", "name"), [("volume", "coffee_vending"), ("customers", "coffee_vending"), ("cases", "process_sepsis")]
)
def test_the_peers_losses_on_real_logs_are_the_published_ones(question, name):
    published = json.loads((LOGS / "peers.json").read_bytes())
    parts = dict(QUESTIONS[question].losses(pd.read_parquet(LOGS / f"{name}.parquet"), PLAIN_PEERS[question]))
    assert len(parts) == sum(key.startswith(f"{question}/{name}/") for key in published)
    for part, found in parts.items():
        assert found == {peer: pytest.approx(published[f"{question}/{name}/{part}"][peer]) for peer in found}
