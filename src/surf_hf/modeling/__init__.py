"""The model and its configuration. Importing this package registers both with transformers' Auto classes."""

from transformers import AutoConfig, AutoModel

from surf_hf.modeling.configuration_surf import SurFConfig
from surf_hf.modeling.modeling_surf import SurFForEventForecasting

AutoConfig.register(SurFConfig.model_type, SurFConfig, exist_ok=True)
AutoModel.register(SurFConfig, SurFForEventForecasting, exist_ok=True)

__all__ = ["SurFConfig", "SurFForEventForecasting"]
