# The paper's recipe as the experiments run it, for a few hundred steps. The figures in docs/paper.md depend on this.
# It reads our 45 features of each event, which have no unit, so that a model can be scored on a corpus that it never saw.
extends: ../recipes/paper.yaml
model: {embedding: features, time_scale: 1.0, lookback: 64, dropout: 0.0, learn_floor: false, quadrature_points: 12, head_hidden_size: 24}
training: {learning_rate: 3.0e-3}
