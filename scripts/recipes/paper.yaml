# The paper's encoder, inputs and pretraining: the six benchmarks from the Hub, and no simulation, context or recall.
# Leave one out with --hold-out NAME. docs/paper.md lists what still differs from the paper.
model:
  format_version: 1  # no calendar, no values, and no networks for horizons or counts
  embedding: paper
  time_scale: 20  # a typical sequence's last time. The paper divides by each sequence's own, which looks ahead
  lookback: 104  # more than the longest sequence
  head: glq
  clock: linear
  recall: false
  context_events: 0
  conformer: true
  hidden_size: 64
  intermediate_size: 128
  num_hidden_layers: 2
  num_attention_heads: 4
  dropout: 0.1
  learn_floor: true
  num_basis: 8
  quadrature_points: 8
  head_hidden_size: 32
  type_head: tower
  num_tower_layers: 3
  # Each benchmark numbers its types from 0, and StackOverflow has the most.
  labels: ["0", "1", "2", "3", "4", "5", "6", "7", "8", "9", "10",
           "11", "12", "13", "14", "15", "16", "17", "18", "19", "20", "21"]
training: {steps: 2000, learning_rate: 1.0e-3, weight_decay: 1.0e-5, schedule: cosine_restarts, restart_steps: 2000}
episodes: {no_context_share: 1.0, short_history_share: 0, augmentation: 0, rounding_share: 0, window_share: 0}
simulated_share: 0
corpora:
  - {source: easytpp/taxi, options: {split: train}}
  - {source: easytpp/taobao, options: {split: train}}
  - {source: easytpp/earthquake, options: {split: train}}
  - {source: easytpp/stackoverflow, options: {split: train}}
  - {source: easytpp/amazon, options: {split: train}}
  - {source: easytpp/retweet, options: {split: train}}
validation:
  - {source: easytpp/taxi, name: taxi_validation, options: {split: validation}}
  - {source: easytpp/taobao, name: taobao_validation, options: {split: validation}}
  - {source: easytpp/earthquake, name: earthquake_validation, options: {split: validation}}
  - {source: easytpp/stackoverflow, name: stackoverflow_validation, options: {split: validation}}
  - {source: easytpp/amazon, name: amazon_validation, options: {split: validation}}
  - {source: easytpp/retweet, name: retweet_validation, options: {split: validation}}
