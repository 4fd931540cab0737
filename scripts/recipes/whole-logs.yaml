# Teaches the next-event network the calendar, values, silences and long histories. Run expected-gap.yaml first.
extends: event-logs.yaml
init_from: runs/expected-gap
model: {head: glq, gap_loss_weight: 1.0}
training:
  steps: 3800
  optimizer: muon
  learning_rate: 1.2e-3
  weight_decay: 0.03
  warmup_steps: 60
  decay_share: 0.8
  average_decay: 0.997
  validate_every: 400
  save_every: 100
  seed: 4
episodes_per_step: 12
episode_kinds: {sequences: 0.58, log_events: 0.42}
simulated_share: 0.48
simulated_log_share: 0.3
family_weights: {choices: 3}
log_family_weights: {aftershocks: 1.5}
episodes:
  distortion: 1.3
  rounding_share: 0.16
  shifted_context_share: 0.12
  stray_share: 0.25
  long_history_share: 0.25
  gap_loss_context: 500
corpora:
  - source: pretrain/*.parquet
hold_out: [git_commits, llm_api_requests, volcanic_swarm_la_palma, charging_perth, gpu_failures, intranet_activity, process_permit_receipts]
validation_episodes: 96
