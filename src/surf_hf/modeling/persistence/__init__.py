"""Saving and loading checkpoints. docs/hub.md describes the format."""

from surf_hf.modeling.persistence.model import SurFCheckpointModel

__all__ = ["SurFCheckpointModel"]
