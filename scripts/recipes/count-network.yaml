# Trains the count network from random weights. The logs that it holds out are those on which its settings were chosen.
extends: logs.yaml
training: {steps: 8000, optimizer: muon, learning_rate: 2.0e-3, weight_decay: 0.1, warmup_steps: 60, decay_share: 0.8, average_decay: 0.997, validate_every: 1000, save_every: 1000}
episodes_per_step: 8
episode_reuse: 6
episode_kinds: {sequences: 0, count: 1}
simulated_log_share: 0.5
simulated_table_share: 0.68
log_family_weights: {arrivals: 1.5, aftershocks: 4, customers: 0.6, cases: 0.5, schedules: 1.5}
validation_episodes: 160
hold_out: [bakery_sales, charging_perth, earthquakes_switzerland, gpu_failures, intranet_activity, vendor_payments, hotel_arrivals, hotel_reservations, house_sales, animal_shelter, houston_crime, vancouver_incidents, pull_requests, counts/capital_bikes, counts/iowa_emergency, counts/bakery_chain, counts/kiel_bakery, counts/uber_pickups]
