# Also trains on the benchmarks' train splits. Amazon has none in this data, and Retweet is absent.
extends: continued.yaml
training: {steps: 400, learning_rate: 1.2e-3}
episode_kinds: {sequences: 0.84, log_events: 0.16}
episodes: {augmentation: 0.3}
simulated_share: 0.15
corpora:
  - source: pretrain/*.parquet
  - {source: benchmarks/taxi/train.parquet, name: taxi, weight: 8}
  - {source: benchmarks/taobao/train.parquet, name: taobao, weight: 8}
  - {source: benchmarks/earthquake/train.parquet, name: earthquake, weight: 8}
  - {source: benchmarks/stackoverflow/train.parquet, name: stackoverflow, weight: 8}
