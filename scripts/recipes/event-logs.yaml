# The logs of events alone, without attributes, tables or drivers. A family of logs weighs about as much as one log.
logs:
  - {source: logs/pretrain/*.parquet, options: &columns {id_column: id, time_column: time, type_column: type}}
  - {source: logs/pretrain/moodle_*.parquet, weight: 0.4, options: *columns}
  - {source: logs/pretrain/wiki_edits_*.parquet, weight: 0.4, options: *columns}
  - {source: logs/pretrain/baby_care_*.parquet, weight: 0.5, options: *columns}
  - {source: logs/pretrain/flight_*.parquet, weight: 0.5, options: *columns}
  - {source: logs/pretrain/*_purchases.parquet, weight: 2, options: *columns}
  - {source: logs/pretrain/online_grocery_orders.parquet, weight: 2, options: *columns}
  - {source: logs/pretrain/process_it_*.parquet, teaches_endings: false, teaches_counts: false, options: *columns}
  - {source: logs/pretrain/restaurant_inspections.parquet, teaches_endings: false, options: *columns}
  - {source: logs/pretrain/process_hospital_billing.parquet, teaches_calendar: false, options: *columns}
