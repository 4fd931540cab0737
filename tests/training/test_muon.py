import torch
from torch.utils._python_dispatch import TorchDispatchMode

from surf_hf.training.settings import Muon


class Dtypes(TorchDispatchMode):
    def __init__(self):
        super().__init__()
        self.seen = set()

    def __torch_dispatch__(self, func, types, args=(), kwargs=None):
        result = func(*args, **(kwargs or {}))
        self.seen.add(getattr(result, "dtype", None))
        return result


def stepped(optimizer_class):
    torch.manual_seed(0)
    weight = torch.nn.Parameter(torch.zeros(24, 8))
    optimizer = optimizer_class([weight], lr=1.0, nesterov=False)
    with Dtypes() as dtypes:
        for _ in range(3):
            weight.grad = torch.randn(24, 8)
            optimizer.step()
    return weight.detach(), dtypes.seen


def test_a_step_on_a_cpu_is_pytorchs_without_bfloat16():
    (ours, our_dtypes), (theirs, their_dtypes) = stepped(Muon), stepped(torch.optim.Muon)
    assert torch.bfloat16 in their_dtypes - our_dtypes
    assert (ours - theirs).norm() < 0.03 * theirs.norm()
