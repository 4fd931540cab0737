"""The card that is saved with every model."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from huggingface_hub import ModelCard

from surf_hf.serialization.cards import sections
from surf_hf.serialization.cards.history import SEE_RECORD, Record, describe_training, hub_base_model, stages_of
from surf_hf.serialization.cards.markdown import bullets, paragraphs
from surf_hf.serialization.cards.stamp import is_generated, stamped, unstamped
from surf_hf.serialization.cards.stored import stored_card

if TYPE_CHECKING:
    from surf_hf.modeling.configuration_surf import SurFConfig

PLACEHOLDER = "path/to/checkpoint"  # a card does not say where it was saved
CORPORA_NOTE = "The cards of the checkpoints that ship with `surf-hf` give the credits and licences of their data."
FINE_TUNED_LIMIT = "It expects the time unit, the labels and the kind of data that it was fine-tuned on."


def saved_model_card(config: SurFConfig, num_parameters: int, record: Record | None, tags: Sequence[str] = ()) -> str:
    """An unchanged shipped checkpoint keeps its own card, with its results and credits."""
    if shipped := stored_card(config, record):
        return _copied(*shipped, tags)
    try:
        training = describe_training(record)
    except (
        ArithmeticError,
        AttributeError,
        LookupError,
        TypeError,
        ValueError,
    ):  # a record in its user's own form must not stop a save
        training = SEE_RECORD
    is_fine_tuned = config.has_memory or any(stage.get("kind") == "finetuning" for stage in stages_of(record))
    return stamped(
        paragraphs(
            sections.front_matter(tags, base_model=hub_base_model(record)),
            f"# A {'fine-tuned ' if is_fine_tuned else ''}SurF event forecaster",
            sections.SUMMARY,
            sections.usage(config, PLACEHOLDER),
            sections.architecture(config, num_parameters),
            "## Training",
            training,
            CORPORA_NOTE if any(stage.get("corpora") or stage.get("logs") for stage in stages_of(record)) else "",
            "## Limits",
            bullets([FINE_TUNED_LIMIT] * config.has_memory + sections.limits(config)),
            sections.CREDIT,
        )
    )


def _copied(name: str, card: str, tags: Sequence[str]) -> str:
    text = unstamped(card).replace(sections.loading_line(name), sections.loading_line(PLACEHOLDER), 1)
    if tags:
        tagged = ModelCard(text)
        tagged.data["tags"] = list(dict.fromkeys([*tagged.data["tags"], *tags]))
        text = tagged.content
    return stamped(text)


def published_as(card: bytes, repo_id: str) -> bytes:
    """A generated card with a snippet that loads `repo_id`. A card that its user wrote or edited stays as it is."""
    text = card.decode(errors="replace").replace("\r\n", "\n")
    if not is_generated(text):
        return card
    return stamped(
        unstamped(text).replace(sections.loading_line(PLACEHOLDER), sections.loading_line(repo_id), 1)
    ).encode()
