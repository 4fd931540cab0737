import copy
import pickle

import pytest
from logs import shop
from support import random_sequence, random_sequences, tiny_model


def answers_of(event):
    return event.now, event.quantile([0.1, 0.9]).tolist(), event.mean, event.mark_probs, event.mark_probs_given(2.0)


@pytest.mark.parametrize("type_head", ["label_free", "tower", "intensity"])
def test_a_next_event_gives_the_same_answers_after_pickling_or_copying(type_head):
    model = tiny_model(type_head=type_head, labels=list("abc"), recall=type_head != "intensity")
    history = random_sequence(0)
    event = model.next_event(history["time"], history["mark"], context=random_sequences(1), now=history["time"][-1] + 1)
    copies = [pickle.loads(pickle.dumps(event)), copy.deepcopy(event)]
    assert [answers_of(other) for other in copies] == [answers_of(event)] * 2


def test_a_next_event_on_dates_with_holidays_can_be_pickled(shipped):
    log = shop(ids=["ann"], length=200)
    event = shipped.next_event(log.time, log.type.tolist(), holidays="US")
    assert answers_of(pickle.loads(pickle.dumps(event))) == answers_of(event)
