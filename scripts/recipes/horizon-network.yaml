# Trains the horizon network's timers and attributes. The logs that it holds out are those on which its settings were chosen.
extends: logs.yaml
init_from: surf-glq-loo
training: {steps: 3000, optimizer: muon, learning_rate: 2.5e-3, weight_decay: 0.05, warmup_steps: 60, decay_share: 0.8, average_decay: 0.995, validate_every: 1000, save_every: 500}
episodes_per_step: 6
episode_kinds: {sequences: 0, horizon: 1}
simulated_log_share: 0.6
log_family_weights: {customers: 1.6, cases: 1.6, subscriptions: 1.8, arrivals: 0.5, aftershocks: 0.3}
validation_episodes: 128
hold_out: [campaign_donors_boston, campaign_donors_oakland, campaign_donors_philadelphia, home_delivery_grocer, course_study_days, meetup_rsvps_los_angeles, meetup_rsvps_montana, animal_shelter, attributes/animal_shelter, city_311_calls, attributes/city_311_calls, pull_requests, attributes/pull_requests, process_permit_receipts, attributes/process_permit_receipts]
