# A whole checkpoint in small: the next event through all three formats, and then the other two networks.
model: {hidden_size: 16, intermediate_size: 32, num_hidden_layers: 1, num_attention_heads: 2, horizon_hidden_size: 8, count_hidden_size: 8}
training: {steps: 2, optimizer: muon, warmup_steps: 0, average_decay: 0.5}
episodes: {rows: 1, row_length: 32, max_context: 200}
episodes_per_step: 1
validation_episodes: 1
stages:
  base: {model: {format_version: 1}}
  calendar: {model: {format_version: 2}, episode_kinds: {log_events: 1}}
  next-event: {training: {steps: 1}}
  horizon: {episode_kinds: {horizon: 1}}
  count: {episode_kinds: {count: 1}, episode_reuse: 2, training: {steps: 4}}
