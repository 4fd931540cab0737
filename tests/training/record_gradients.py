"""Runs scripts/pretrain.py, and writes what each process computed in its first step."""

import json
import runpy
import sys
from pathlib import Path

from surf_hf.training.launching import start_cpu_processes

if __name__ == "__main__":
    start_cpu_processes()
    from safetensors.torch import save_file

    from surf_hf.training import loop

    folder, accumulate = Path(sys.argv[1]), loop.accumulate_gradients

    def recording(model, batches, accelerator):
        metrics = accumulate(model, batches, accelerator)
        path = folder / f"rank{accelerator.process_index}.safetensors"
        if not path.exists():
            facts = {"world": accelerator.num_processes, "backend": accelerator.state.backend}
            facts["events"] = sum(int((batch["next_types"] >= 0).sum()) for batch in batches)
            weights = accelerator.unwrap_model(model).named_parameters()
            gradients = {name: weight.grad for name, weight in weights if weight.grad is not None}
            save_file(gradients, path, {"facts": json.dumps(facts)})
        return metrics

    loop.accumulate_gradients = recording
    sys.argv = sys.argv[2:]
    runpy.run_path(sys.argv[0], run_name="__main__")
