# 30M parameters. The real data is small beside this network, so more of its episodes are simulated. See size-small.yaml.
extends: size-small.yaml
model: {hidden_size: 512, intermediate_size: 1536, num_hidden_layers: 11, num_attention_heads: 8, type_hidden_size: 128}
training: {steps: 60000, learning_rate: 1.0e-3, warmup_steps: 1000, average_decay: 0.999}
episodes_per_step: 256
simulated_share: 0.7
simulated_log_share: 0.6
