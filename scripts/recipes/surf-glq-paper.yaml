# paper.yaml on local copies of five benchmarks. Amazon has no train split in these, so it trains on its validation split.
extends: paper.yaml
corpora:
  - {source: benchmarks/taxi/train.parquet, name: taxi}
  - {source: benchmarks/taobao/train.parquet, name: taobao}
  - {source: benchmarks/earthquake/train.parquet, name: earthquake}
  - {source: benchmarks/stackoverflow/train.parquet, name: stackoverflow}
  - {source: benchmarks/amazon/validation.parquet, name: amazon}
validation:
  - {source: benchmarks/taxi/validation.parquet, name: taxi_validation}
  - {source: benchmarks/taobao/validation.parquet, name: taobao_validation}
  - {source: benchmarks/earthquake/validation.parquet, name: earthquake_validation}
  - {source: benchmarks/stackoverflow/validation.parquet, name: stackoverflow_validation}
training: {steps: 1100, restart_steps: 1100, validate_every: 550}
validation_episodes: 32
