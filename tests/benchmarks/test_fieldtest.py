import json
import runpy
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from cards.field_results import (
    RELEASE,
    against_chronos,
    brief_table,
    close_totals,
    measured_logs,
    question_table,
    summary_table,
)
from fieldtest import __main__ as command
from fieldtest import backlog, by_type, customers, drivers, groups, next_events, series_peers
from fieldtest.comparison import QUESTIONS, FieldTestError, peer_losses
from fieldtest.periods import edges, tally
from fieldtest.scoring import DAY, LEVELS, MONTH, NAMES, covered, pinball, quantile_errors
from fieldtest.surf import Surf
from scipy import stats

LOGS = Path(__file__).parents[3] / "shared" / "data" / "logs" / "pretrain"


def own_chance(*question):
    return -np.expm1(-customers.own_rate(*question)[:, 0])


def by_length(past, now, ids):
    return np.outer(past.id.value_counts()[ids], LEVELS)


PLAIN_PEERS = {
    "volume": {"same_slot": series_peers.same_slot},
    "types": {"same_slot": by_type.each_type(series_peers.same_slot)},
    "far": {"recent_level": series_peers.recent_level},
    "customers": {"nothing": customers.nothing, "own_rate": customers.own_rate},
    "returns": {"own_rate": own_chance},
    "cases": {"by_last_type": by_length},
    "new_cases": {"by_last_type": by_length},
    "backlog": {"no_change": backlog.no_change},
}


class StandIn:
    """A model that answers as the peers that need no library do, but gives no values."""

    def __init__(self, format_version=3):
        self.config, self.calls = SimpleNamespace(format_version=format_version), []

    def predict_counts(self, past, *, freq, horizon, now, by, **options):
        self.calls.append(options)
        table = pd.DataFrame(PLAIN_PEERS["types" if by else "volume"]["same_slot"](past, now, freq, horizon))
        table.columns = [f"count_{name}" for name in NAMES]
        return table.assign(time=np.resize(edges(now, freq, horizon)[:-1], len(table)), type=table.index)

    def predict_df(self, past, *, now, ids, horizon=None, remaining=False, **options):
        self.calls.append(options | {"columns": list(past)})
        if remaining:
            days = by_length(past, now, ids)
            columns = {f"remaining_{name}": pd.to_timedelta(days[:, n], "D") for n, name in enumerate(NAMES)}
        else:
            question = (past, now, horizon, ids)
            columns = {"count_mean": customers.own_rate(*question)[:, 0], "event_probability": own_chance(*question)}
        return pd.DataFrame({"id": ids, **columns})[::-1]

    def score(self, test, context):
        """Each event is given a density of e^-12."""
        return {name: [[6.0] * (len(times) - 1) for times in test["time"]] for name in ("time_nll", "mark_nll")}


@pytest.fixture
def model():
    return StandIn()


@pytest.fixture
def log():
    rng = np.random.default_rng(0)
    ids = rng.integers(60, size=600)
    times = pd.Timestamp("2024-01-01") + pd.to_timedelta(1.5 * ids + 30 * rng.random(600), "D")
    log = pd.DataFrame({"id": ids, "time": times, "type": rng.choice(["a", "b"], 600), "value": rng.random(600)})
    return log.sort_values("time")


@pytest.fixture
def data(tmp_path, monkeypatch, model, log):
    log.to_parquet(tmp_path / "shop.parquet")
    (tmp_path / "questions.json").write_text(json.dumps({question: ["shop"] for question in [*PLAIN_PEERS, "next"]}))
    for question, peers in PLAIN_PEERS.items():
        monkeypatch.setattr(QUESTIONS[question], "PEERS", peers)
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
    questions = saved_after(data, "volume", "types", "customers", "returns", "cases")
    for question, part in {"volume": "days", "types": "days", "returns": "chance", "cases": "remaining"}.items():
        (peer,) = PLAIN_PEERS[question]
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
    assert not (data / "peers.json").exists()
    saved_after(data, "volume", "--peers")
    peers = json.loads((data / "peers.json").read_bytes())
    peers["volume/shop/days"]["same_slot"]["loss"] *= 2
    (data / "peers.json").write_text(json.dumps(peers))
    assert saved_after(data, "volume", "--again")["volume"]["rows"]["shop/days"]["surf"]["ratio"] == 0.5
    command.main(["volume", "--peers", "--data", str(data)])
    assert saved_after(data, "volume", "--again")["volume"]["rows"]["shop/days"]["surf"]["ratio"] == 1


def test_questions_add_up_and_each_records_its_weights(data, monkeypatch):
    assert list(saved_after(data, "customers")) == ["customers"]
    assert list(saved_after(data, "volume", "--only", "shop")) == ["customers"]
    assert list(saved_after(data, "volume")) == ["volume", "customers"]
    monkeypatch.setattr(command, "question_digest", lambda *_: "other")
    saved = saved_after(data, "volume")
    assert saved["volume"]["weights"] == "other" != saved["customers"]["weights"]


def test_a_stopped_run_resumes_and_a_failure_is_shown_and_tried_again(data, model, log, monkeypatch):
    log.to_parquet(data / "other.parquet")
    (data / "questions.json").write_text(json.dumps({"volume": ["shop", "other"]}))
    answer = model.predict_counts

    def run(failure=None, after=0):
        def ask(*question, **options):
            if failure and len(model.calls) >= after:
                raise failure
            return answer(*question, **options)

        model.calls, model.predict_counts = [], ask
        return saved_after(data, "volume")

    with pytest.raises(KeyboardInterrupt):
        run(KeyboardInterrupt, after=10)
    assert json.loads(command.RESULTS.read_bytes())["surf-glq-loo"]["questions"] == {}
    assert "of 2, 1 unanswered" in summary_table(run(ValueError))
    rows = run()["volume"]["rows"]
    assert len(model.calls) == 8 and [row["surf"]["ratio"] for row in rows.values()] == [1, 1]
    assert run()["volume"]["rows"] == rows and not model.calls
    monkeypatch.setattr(command, "code_digest", lambda: "other")
    assert run() and len(model.calls) == 16


@pytest.mark.parametrize(
    ("ours", "words"),
    [
        ((0.8, 1.25), "Wins: 9% less error, ahead in 1 of 2"),
        ((1.2, 1.2), "Loses: 9% more error, ahead in 0 of 2"),
        ((1.0, 1.21), "Level: ahead in 1 of 2"),
    ],
)
def test_the_tables_say_where_chronos_wins(ours, words):
    rows = {f"{n}/days": {"surf": {"ratio": ratio}, "chronos": {"ratio": 1.1}} for n, ratio in enumerate(ours)}
    assert against_chronos(rows) == words and words in summary_table({"volume": {"rows": rows}})
    assert f"| Chronos-2 | {ours[0] / 1.1:.3f} |" in brief_table(rows)


@pytest.mark.skipif(not LOGS.exists(), reason="the logs in ../shared are absent")
def test_groups_are_scored_as_they_were_for_the_stored_peers():
    def last_values(past, now, period, number, drivers):
        assert past.time.max() < now <= drivers.time.max() and "count" not in drivers
        last = groups.with_totals(groups.widened(past)).iloc[-1]
        return {key: np.tile(count * (0.5 + LEVELS), (number, 1)) for key, count in last.items()}

    table, methods = pd.read_parquet(LOGS / "groups" / "sliced_cheese.parquet"), {"last": last_values}
    protocol = runpy.run_path(str(LOGS.parents[2] / "fieldtest.py"))["groups"]
    assert dict(groups.losses(table, methods)) == dict(protocol(table, methods))


def test_no_method_sees_an_event_after_the_moment_that_it_is_asked_at(data):
    log, margins = pd.read_parquet(data / "shop.parquet"), []

    def latest(past):
        return past.select_dtypes("datetime").max().max()

    def watched(peer):
        return lambda past, now, *rest: margins.append((now - latest(past)) / DAY) or peer(past, now, *rest)

    for question, peers in PLAIN_PEERS.items():
        list(QUESTIONS[question].losses(log, {name: watched(peer) for name, peer in peers.items()}))
    assert len(margins) > 10 and min(margins) >= 0


def test_drivers_cover_the_horizon_and_never_hold_the_counts():
    table = pd.DataFrame({"time": pd.date_range("2024-01-01", periods=100), "count": np.arange(100), "price": 1.0})

    def oracle(past, now, period, number, known):
        assert list(known) == ["time", "price"] and known.time.max() == now + (number - 1) * period
        assert past.time.max() == now - period
        return np.tile(len(past) + np.arange(number)[:, None], 9)

    assert dict(drivers.losses(table, {"oracle": oracle}))["days"]["oracle"]["loss"] == 0


def test_a_table_of_counts_is_tallied_by_calendar_month():
    table = pd.DataFrame({"time": pd.date_range("2023-12-01", "2024-05-01"), "count": 2})
    assert list(tally(table, pd.Timestamp("2024-01-01"), MONTH, 3)) == [62, 58, 62]


def test_the_blend_is_the_mean_of_the_peers_quantiles_without_chronos():
    errors = quantile_errors(
        {"low": [np.zeros((1, 9))], "high": [np.full((1, 9), 8)], "chronos": [np.zeros((1, 9))]}, [[4]]
    )
    assert {name: found["loss"] for name, found in errors.items()} == pytest.approx(
        {"low": 2, "high": 2, "chronos": 2, "blend": 0}
    )


def test_customers_and_returns_share_their_forecasts(data, model):
    saved_after(data, "customers", "returns")
    assert [call["next_event"] for call in model.calls] == [False, False]


@pytest.mark.parametrize("version", [2, 3])
def test_attributes_go_only_to_a_checkpoint_that_takes_them(log, version):
    model = StandIn(version)
    Surf(model).within(log.assign(tier="gold"), log.time.max(), 7 * DAY, [1, 2])
    (call,) = model.calls
    assert call.get("attribute_columns") == (["tier"] if version == 3 else None)
    assert ("tier" in call["columns"]) == (version == 3)


def test_a_peer_whose_package_is_missing_is_named(data):
    with pytest.raises(FieldTestError, match="needs the no_such_peer package"):
        peer_losses(data, "volume", "shop", {"absent": lambda *_: __import__("no_such_peer")})


def test_the_first_release_guards_next_but_is_not_its_peer(data):
    (data / "peers.json").write_text(json.dumps({"next/shop/joint": {RELEASE: {"loss": 2.0}}}))
    rows = saved_after(data, "next")["next"]["rows"]
    ours, *peers = rows["shop/joint"].values()
    assert ours["over_release"] == pytest.approx(np.exp(12) / 2, rel=1e-5)
    assert ours["ratio"] == pytest.approx(np.exp(12) / min(peer["loss"] for peer in peers), rel=1e-4)
    assert "release" in question_table(rows) and "release" not in summary_table({"next": {"rows": rows}})


def test_the_semi_markov_peer_finds_the_likelihood_of_a_process_of_its_kind():
    """The last type sets the scale of the gap, and the types alternate nine times in ten."""
    rng = np.random.default_rng(0)
    switches = rng.random(4000) < 0.9
    types = np.cumsum(switches) % 2
    scales = np.where(np.roll(types, 1), 60.0, 6000.0)
    gaps = scales * rng.lognormal(0, 0.5, 4000)
    log = pd.DataFrame({"id": 1, "time": pd.to_datetime(1.7e9 + gaps.cumsum(), unit="s"), "type": types.astype(str)})
    truth = -(stats.lognorm.logpdf(gaps, 0.5, scale=scales) + np.log(np.where(switches, 0.9, 0.1)))[3001:].mean()
    found = {name: peer(log[:3000], log[3000:]).mean() for name, peer in next_events.PEERS.items()}
    assert found == pytest.approx({"semi_markov": truth, "renewal": truth + np.log(2)}, abs=0.05)


def test_the_tables_say_how_often_totals_were_close_and_intervals_held():
    totals = {"a/counts": 0.8, "a/values": 3.0, "counts/b/counts": 1.3, "c/counts": 1.25, "d/counts": None}
    rows = {key: {"surf": {"ratio": 0.9, "total": total, "covered": 0.7}} for key, total in totals.items()}
    assert "on 2 of 4 logs (50%)" in close_totals(rows)
    assert close_totals(rows) in summary_table({"customers": {"rows": rows}})
    assert "| 70% |" in summary_table({"customers": {"rows": rows}})
    assert measured_logs({"customers": {"rows": rows}}) == ["a", "c", "counts/b", "d"]


@pytest.mark.skipif(not LOGS.exists(), reason="the logs in ../shared are absent")
@pytest.mark.parametrize(
    ("question", "name"),
    [
        ("volume", "bakery_sales"),
        ("types", "bakery_sales"),
        ("far", "counts/kiel_bakery"),
        ("customers", "grocery_category_purchases"),
        ("cases", "attributes/process_permit_receipts"),
        ("backlog", "attributes/process_permit_receipts"),
    ],
)
def test_the_peers_losses_on_real_logs_are_the_published_ones(question, name):
    published = json.loads((LOGS / "peers.json").read_bytes())
    peers = {peer: QUESTIONS[question].PEERS[peer] for peer in PLAIN_PEERS[question]}
    parts = dict(QUESTIONS[question].losses(pd.read_parquet(LOGS / f"{name}.parquet"), peers))
    assert len(parts) == sum(key.startswith(f"{question}/{name}/") for key in published)
    for part, found in parts.items():
        assert found == {peer: pytest.approx(published[f"{question}/{name}/{part}"][peer]) for peer in found}
