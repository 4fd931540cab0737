# 4M parameters. See size-small.yaml.
extends: size-small.yaml
model: {hidden_size: 256, intermediate_size: 768, num_hidden_layers: 6, num_attention_heads: 4, type_hidden_size: 96}
training: {steps: 40000, learning_rate: 2.0e-3, warmup_steps: 400}
episodes_per_step: 64
