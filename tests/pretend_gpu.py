"""A second device on a machine that has only a CPU. Its tensors carry a tag, and obey a GPU's rules."""

import torch
from torch import Tensor
from torch.overrides import TorchFunctionMode

GPU = torch.device("cpu", 1)
MAY_MIX = ("copy_", "_has_compatible_shallow_copy_type")


class DeviceMixUp(BaseException):
    """Not an Exception, so that no handler in the product can hide it."""


def is_on_gpu(tensor):
    return tensor.__dict__.get("on_gpu", False)


def tensors_in(*values):
    found = []
    for value in values:
        if isinstance(value, Tensor):
            found.append(value)
        elif isinstance(value, tuple | list):
            found += tensors_in(*value)
    return found


class PretendGPU(TorchFunctionMode):
    def __torch_function__(self, func, types, args=(), kwargs=None):
        kwargs, name = kwargs or {}, getattr(func, "__name__", "")
        inputs = tensors_in(*args, *kwargs.values())
        on_gpu = any(map(is_on_gpu, inputs))
        if func == Tensor.device.__get__ and on_gpu:
            return GPU
        if func == Tensor.data.__set__:  # how a module moves its weights
            args[0].on_gpu = is_on_gpu(args[1])
            return func(*args)
        if name == "_parse_to":
            return func(*args, **kwargs)
        if name in ("numpy", "__array__") and on_gpu:
            raise DeviceMixUp("A tensor on the GPU was read as an array.")
        if (target := _target(name, args, kwargs)) is not None:
            on_gpu = target == GPU
        elif name in MAY_MIX:
            on_gpu = is_on_gpu(args[0])
        elif on_gpu and any(t.ndim and not is_on_gpu(t) for t in _operands(name, args, inputs)):
            raise DeviceMixUp(f"{name} was given tensors on both devices.")

        result = func(*args, **kwargs)
        if target is not None and any(result is t and is_on_gpu(t) != on_gpu for t in inputs):
            result = result.clone()
        for tensor in tensors_in(result):
            if not any(tensor is t for t in inputs):
                tensor.on_gpu = on_gpu
        return result


def _target(name, args, kwargs):
    """The device that a call asks for, if any."""
    if name == "cpu":
        return torch.device("cpu")
    for asked in (kwargs.get("device"), *(args[1:2] if name in ("to", "type_as") else ())):
        if isinstance(asked, Tensor):
            return GPU if is_on_gpu(asked) else asked.device
        if isinstance(asked, str | torch.device):
            return torch.device(asked)
    return None


def _operands(name, args, inputs):
    """A GPU's tensor may be indexed from the CPU, and a plain slice of any may be filled from the other device."""
    if name == "__setitem__" and not tensors_in(args[1]):
        return []
    if name in ("__getitem__", "__setitem__") and is_on_gpu(args[0]):
        return tensors_in(args[2:])
    return inputs
