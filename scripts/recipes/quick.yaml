# A small model on simulated processes: needs no data, and takes about two minutes on a CPU.
model: {head: glq, hidden_size: 64, intermediate_size: 128, num_hidden_layers: 2}
training: {steps: 400, optimizer: muon, learning_rate: 5.0e-3, validate_every: 100, save_every: 100}
episodes: {max_context: 3000}
episodes_per_step: 8
validation_episodes: 32
