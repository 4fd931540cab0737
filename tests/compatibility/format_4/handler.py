"""The entry point of a Hugging Face Inference Endpoint, whose environment must have surf-hf."""

from surf_hf.pipeline import EndpointHandler

__all__ = ["EndpointHandler"]
