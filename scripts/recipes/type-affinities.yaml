# Teaches the next-event network the types' affinities, on every log and with less context. Run horizon-cases.yaml first.
extends: logs.yaml
init_from: runs/horizon-cases
model: {head: glq, gap_loss_weight: 1.0}
training:
  steps: 5200
  optimizer: muon
  learning_rate: 1.5e-3
  weight_decay: 0.03
  warmup_steps: 60
  decay_share: 0.8
  average_decay: 0.997
  validate_every: 1300
  save_every: 100
  seed: 5
episodes_per_step: 12
episode_kinds: {sequences: 0.67, log_events: 0.33}
simulated_share: 0.45
simulated_log_share: 0.35
family_weights: {choices: 4.5}
log_family_weights: {aftershocks: 1.5}
episodes:
  no_context_share: 0.27
  distortion: 1.3
  rounding_share: 0.16
  shifted_context_share: 0.12
  stray_share: 0.25
  long_history_share: 0.2
  gap_loss_context: 500
corpora:
  - source: pretrain/*.parquet
hold_out: [git_commits, llm_api_requests, volcanic_swarm_la_palma, charging_perth, gpu_failures, intranet_activity, process_permit_receipts, attributes/process_permit_receipts]
validation_episodes: 96
