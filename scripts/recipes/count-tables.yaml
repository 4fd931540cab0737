# Teaches the count network tables: unknown periods, amounts, launches, lumpy demand, and real months and weeks.
# It goes on from surf-glq-loo.yaml. The families that are held out here are those that settings are chosen on.
init_from: runs/surf-glq-loo
training: {steps: 4200, optimizer: muon, learning_rate: 8.0e-4, weight_decay: 0.15, warmup_steps: 60, decay_share: 0.8, average_decay: 0.998, validate_every: 500, save_every: 250, seed: 2}
episodes_per_step: 12
episode_reuse: 3
episode_kinds: {sequences: 0, count: 1}
simulated_log_share: 0.33
simulated_table_share: 0.75
log_family_weights: {arrivals: 1.5, aftershocks: 5, customers: 0.6, cases: 0.5, schedules: 1.5, subscriptions: 0.7}
validation_episodes: 160
hold_out: [series/tourism_monthly, series/hospital_patients, groups/livestock, groups/airline_passengers, groups/houston_beats, houston_crime]
logs:
  - &log {source: logs/pretrain/*.parquet, options: {id_column: id, time_column: time, type_column: type}}
  - {<<: *log, source: logs/pretrain/moodle_*.parquet, weight: 0.3}
  - {<<: *log, source: logs/pretrain/wiki_edits_*.parquet, weight: 0.3}
  - {<<: *log, source: logs/pretrain/baby_care_*.parquet, weight: 0.3}
  - {<<: *log, source: logs/pretrain/flight_*.parquet, weight: 0.4}
  - {<<: *log, source: logs/pretrain/campaign_donors_*.parquet, weight: 0.6}
  - {<<: *log, source: logs/pretrain/meetup_*.parquet, weight: 0.6}
  - {<<: *log, source: logs/pretrain/process_it_*.parquet, teaches_counts: false}
  - {<<: *log, source: logs/pretrain/process_hospital_billing.parquet, teaches_calendar: false}
  - &table {source: logs/pretrain/counts/*.parquet, prefix: counts/, weight: 4, drivers: true, options: {time_column: time, count_column: count, type_column: false, value_column: false, id_column: series}}
  - &stream {<<: *table, source: logs/pretrain/counts/capital_bikes.parquet, options: {time_column: time, count_column: count, type_column: false, value_column: false, id_column: false}}
  - {<<: *stream, source: logs/pretrain/counts/fremont_cyclists.parquet}
  - {<<: *stream, source: logs/pretrain/counts/interstate_traffic.parquet, weight: 3}
  - {<<: *stream, source: logs/pretrain/counts/iowa_emergency.parquet, weight: 2}
  - {<<: *stream, source: logs/pretrain/counts/us_births.parquet, weight: 2}
  - {<<: *table, source: logs/pretrain/counts/bakery_chain.parquet, weight: 7}
  - {<<: *table, source: logs/pretrain/counts/kiel_bakery.parquet, weight: 6}
  - &series {<<: *table, source: logs/pretrain/series/*.parquet, prefix: series/, weight: 2.5, drivers: false}
  - {<<: *series, source: logs/pretrain/series/m3_monthly.parquet, weight: 6}
  - {<<: *series, source: logs/pretrain/series/tourism_monthly.parquet, weight: 7}
  - &group {source: logs/pretrain/groups/*.parquet, prefix: groups/, weight: 3, options: {time_column: time, count_column: count, id_column: place, type_column: item, value_column: false}}
  - {<<: *group, source: logs/pretrain/groups/retail_turnover.parquet, weight: 9}
