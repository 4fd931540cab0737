import threading

from support import tiny_model

from surf_hf.modeling.modeling_surf import evaluating


def test_the_mode_comes_back_only_when_the_last_of_two_threads_is_done():
    model, has_entered, may_leave = tiny_model(dropout=0.5).train(), threading.Event(), threading.Event()

    def first():
        with evaluating(model):
            has_entered.set()
            may_leave.wait()

    thread = threading.Thread(target=first)
    thread.start()
    has_entered.wait()
    with evaluating(model):
        may_leave.set()
        thread.join()
        assert not any(module.training for module in model.modules())
    assert all(module.training for module in model.modules())


def test_a_part_that_its_user_froze_stays_frozen():
    model = tiny_model().train()
    model.encoder.eval()
    model.next_event([0.0, 1.0, 3.0])
    assert (model.training, model.wait_model.training, model.encoder.training) == (True, True, False)
