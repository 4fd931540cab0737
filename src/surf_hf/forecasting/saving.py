"""What a saved forecaster holds: its model, its log, the events added since, and what was learned of them."""

from __future__ import annotations

import tempfile
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from safetensors.numpy import load, save
from transformers import AutoModel

from surf_hf.clock.saving import pack, unpack
from surf_hf.errors import CheckpointError, InputError
from surf_hf.features.horizon.attributes import AttributeEffects, Binning
from surf_hf.features.horizon.population import Population
from surf_hf.features.horizon.scaled import Units
from surf_hf.features.horizon.survival import ReturnCurves, WaitCurves
from surf_hf.features.horizon.timers import Timers
from surf_hf.forecasting.histories import Snapshot
from surf_hf.forecasting.horizon.horizons import summed_means
from surf_hf.forecasting.updating import Updates
from surf_hf.serialization.folder import MODEL_FILES
from surf_hf.serialization.saved_folder import SavedFolder, is_saved, log_files, log_from

CLASSES = (Population, Units, ReturnCurves, WaitCurves, Timers, AttributeEffects, Binning)


def save_to(folder: SavedFolder, snapshot: Snapshot, updates: Updates, kept: Mapping[str, Any] | None = None) -> str:
    """Writes a forecaster, and returns the folder's new version. Hold its lock.

    `kept` is the folder's manifest if that has the same fit, whose files are then not written again.
    """
    fitted, contents = snapshot.fitted, dict[str, bytes]()
    if kept is None:
        _check_replaceable(folder, updates)
        manifest: dict[str, Any] = {"files": {}, "logs": {}}
        with tempfile.TemporaryDirectory() as scratch:
            fitted.model.save_pretrained(scratch)
            contents |= {
                f"model/{path.name}": path.read_bytes() for path in Path(scratch).iterdir() if path.name in MODEL_FILES
            }
        settings = {"calendar": fitted.calendar, "origin": fitted.origin, "learned": _learned(fitted)}
        manifest["fit"], arrays = pack(settings | {"missing": fitted.missing, "num_ids": fitted.num_ids}, CLASSES)
        contents["fit.safetensors"] = save(arrays)
        logs = {"log": fitted.log, "context": fitted.given_context, "totals": fitted.totals, "added": updates.added}
    else:
        manifest, logs = dict(kept), {"added": updates.added}
    for name, log in logs.items():
        if log is not None:
            manifest["logs"][name], files = log_files(log, name)
            contents |= files
    if snapshot.earlier is not None:
        manifest["update"], arrays = pack({"calendar": snapshot.calendar, "origin": snapshot.origin})
        contents["update.safetensors"] = save(arrays)
    return folder.write(
        manifest | {"lineage": updates.lineage, "batches": updates.digests, "cut": updates.cut}, contents
    )


def saved_version(folder: Any) -> str:
    """Returns the text that changes whenever a folder is saved to, without loading it."""
    return SavedFolder(folder).manifest()["version"]


def load_from(folder: SavedFolder) -> tuple[Snapshot, Updates, dict[str, Any]]:
    """Returns the parts of a saved forecaster, and the manifest that they were read by."""
    while True:
        manifest = folder.manifest()
        try:
            with folder.reading():
                return *_read(folder, manifest), manifest
        except CheckpointError:
            if folder.manifest()["version"] == manifest["version"]:  # or else a writer replaced the files meanwhile
                raise


def _read(folder: SavedFolder, manifest: Mapping[str, Any]) -> tuple[Snapshot, Updates]:
    files = {name: folder.read(manifest, name) for name in manifest["files"]}
    logs = {
        name: log_from(about, files[f"{name}_events.parquet"], files[f"{name}_lists.parquet"])
        for name, about in manifest["logs"].items()
    }
    model = AutoModel.from_pretrained((folder.path / manifest["files"]["model/config.json"]["path"]).parent)
    fit = unpack(manifest["fit"], load(files["fit.safetensors"]), CLASSES)
    learned = fit.pop("learned")
    snapshot = Snapshot(model, logs["log"], given_context=logs.get("context"), totals=logs.get("totals"), **fit)
    snapshot.saved.update(learned)
    updates = Updates(manifest["lineage"], tuple(manifest["batches"]), logs.get("added"), manifest["cut"])
    if "update" in manifest:
        changed = unpack(manifest["update"], load(files["update.safetensors"]))
        snapshot = replace(snapshot, log=updates.log_after(snapshot.log), earlier=snapshot, **changed)
    return snapshot, updates


def _learned(snapshot: Snapshot) -> dict[str, Any]:
    """Works out the parts that cost most, and returns them by their names in `snapshot.saved`."""
    learned: dict[str, Any] = {}
    if len(snapshot.log) > 1 and not snapshot.is_table_of_series and snapshot.population is not None:
        learned["population"] = snapshot.population
        if snapshot.has_silences and snapshot.counts_for_ids is not None:
            learned["summed_means"] = summed_means(snapshot)
            snapshot.counts_for_ids.rates.own_clocks("id")
            learned["counts_for_ids"] = snapshot.rate_models("counts_for_ids")
    if snapshot.shares_clock:
        with suppress(InputError):  # such as a log with no time scale, which a context may still make answerable
            learned["counts"] = snapshot.rate_models("counts")
    return learned


def _check_replaceable(folder: SavedFolder, updates: Updates) -> None:
    """Refuses to undo an update that another process made of the same forecaster."""
    try:
        saved = folder.manifest() if is_saved(folder.path) else None
    except CheckpointError:
        return
    if saved is not None and saved["lineage"] == updates.lineage and not {*saved["batches"]} <= {*updates.digests}:
        raise CheckpointError(
            f"{folder.path} has taken events that this forecaster lacks, and saving would lose them. Add events with "
            "Forecaster.update_saved, which waits for other updates, or save to another folder."
        )
