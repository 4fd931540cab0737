"""The intensity heads. Each maps encoder states and a floor to a `Curve`."""

from surf_hf.modeling.next_event.heads.csb import CSBHead
from surf_hf.modeling.next_event.heads.glq import GLQHead
from surf_hf.modeling.next_event.heads.moe import MoEHead
from surf_hf.modeling.next_event.heads.spline import SplineHead

HEADS = {"moe": MoEHead, "csb": CSBHead, "glq": GLQHead, "spline": SplineHead}
