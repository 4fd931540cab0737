# The main run. It sees no benchmark. The other shipped checkpoints start from it.
model: {head: glq}
training:
  steps: 12000
  optimizer: muon
  learning_rate: 4.0e-3
  weight_decay: 0.05
  warmup_steps: 100
  decay_share: 0.8
  validate_every: 500
  save_every: 250
episodes_per_step: 16
simulated_share: 0.3
corpora:
  - source: pretrain/*.parquet
hold_out: [git_commits, llm_api_requests, volcanic_swarm_la_palma]
validation_episodes: 96
