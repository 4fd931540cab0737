# Every run behind surf-glq-loo, in order. The other four checkpoints go on from it.
model: {gap_loss_weight: 1.0}
stages:
  base: {extends: base.yaml, model: {gap_loss_weight: 0.0}}
  broad: {extends: broad.yaml, model: {gap_loss_weight: 0.0}}
  expected-gap: {extends: expected-gap.yaml}
  whole-logs: {extends: whole-logs.yaml}
  horizon-network: {extends: horizon-network.yaml}
  horizon-network-all: {extends: horizon-network-all.yaml}
  horizon-timers: {extends: horizon-timers.yaml}
  count-network: {extends: count-network.yaml}
  count-changes: {extends: count-changes.yaml}
  horizon-cases: {extends: horizon-cases.yaml}
  type-affinities: {extends: type-affinities.yaml}
  next-event: {extends: surf-glq-loo.yaml}
  count-tables: {extends: count-tables.yaml}
  count-tables-all: {extends: count-tables-all.yaml}
  count-steps: {extends: count-steps.yaml}
  count-intervals: {extends: count-intervals.yaml}
