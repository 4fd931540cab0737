# The paper's pretraining: the six benchmarks from the Hub, and no simulation, context or recall.
# Leave one out with --hold-out NAME.
model: {head: glq, clock: linear, recall: false, conformer: true, context_events: 0, hidden_size: 64, intermediate_size: 128, num_hidden_layers: 2}
training: {steps: 2000, learning_rate: 3.0e-3, schedule: cosine_restarts, restart_steps: 2000}
episodes: {no_context_share: 1.0, short_history_share: 0, augmentation: 0, rounding_share: 0, window_share: 0}
simulated_share: 0
corpora:
  - {source: easytpp/taxi, options: {split: train}}
  - {source: easytpp/taobao, options: {split: train}}
  - {source: easytpp/earthquake, options: {split: train}}
  - {source: easytpp/stackoverflow, options: {split: train}}
  - {source: easytpp/amazon, options: {split: train}}
  - {source: easytpp/retweet, options: {split: train}}
