# The long first run, from random weights. It sees no benchmark. broad.yaml continues from it.
model: {head: glq, format_version: 1}
training:
  steps: 13000
  optimizer: muon
  learning_rate: 4.0e-3
  weight_decay: 0.05
  warmup_steps: 100
  decay_share: 0.8
  validate_every: 500
  save_every: 100
episodes_per_step: 16
simulated_share: 0.35
family_weights: {choices: 0}
episodes: {distortion: 1.3, shifted_context_share: 0.2, rounding_share: 0.16}
corpora:
  - source: pretrain/*.parquet
hold_out: [git_commits, llm_api_requests, volcanic_swarm_la_palma]
validation_episodes: 96
