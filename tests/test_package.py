import subprocess
import sys

import pytest
from logs import shop
from transformers import AutoModel, pipeline

import surf_hf


def test_dir_lists_the_public_names_and_each_can_be_imported():
    public = [name for name in dir(surf_hf) if not name.startswith("_")]
    assert sorted(public) == sorted(surf_hf.__all__)
    assert [getattr(surf_hf, name).__name__ for name in public] == public


@pytest.mark.parametrize("imports", ["surf_hf, transformers", "transformers, surf_hf"])
def test_importing_transformers_beside_the_package_does_not_load_torch(imports):
    def loads_torch(modules):
        code = f"import sys, {modules}; print('torch' in sys.modules)"
        return subprocess.check_output([sys.executable, "-c", code], text=True) == "True\n"

    if loads_torch(imports):
        assert loads_torch("transformers")
        pytest.skip("This release of transformers loads torch by itself.")


def test_checkpoint_path_lets_transformers_load_a_shipped_checkpoint(shipped):
    folder = surf_hf.checkpoint_path("surf-glq-loo")
    expected = shipped.predict_df(shop())
    assert AutoModel.from_pretrained(folder).predict_df(shop()).equals(expected)
    assert pipeline("event-forecasting", model=folder)(shop()) == expected.to_dict("records")


@pytest.mark.parametrize("name", ["surf-glq", "..", "user/model"])
def test_checkpoint_path_lists_the_shipped_names_for_any_other(name):
    with pytest.raises(surf_hf.CheckpointError, match=r"not a shipped checkpoint.*surf-glq-loo"):
        surf_hf.checkpoint_path(name)
