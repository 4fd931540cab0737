# Trains the horizon network alone, from random weights.
extends: event-logs.yaml
training: {steps: 1500, optimizer: muon, learning_rate: 4.0e-3, weight_decay: 0.05, warmup_steps: 40, decay_share: 0.8, average_decay: 0.99, validate_every: 500, save_every: 250}
episodes_per_step: 6
episode_kinds: {sequences: 0, horizon: 1}
simulated_log_share: 0.55
log_family_weights: {customers: 1.5, cases: 1.5, arrivals: 0.6}
validation_episodes: 96
hold_out: [cdnow_purchases, grocery_category_purchases, intranet_activity, trust_ratings, vendor_payments, process_permit_receipts, pull_requests, animal_shelter, collectible_trades, enron_emails, hotel_arrivals, process_building_permits, process_traffic_fines]
