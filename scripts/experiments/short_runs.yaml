# The paper's recipe as the experiments run it, for a few hundred steps. The figures in docs/paper.md depend on this.
extends: ../recipes/paper.yaml
model: {dropout: 0.0, learn_floor: false, quadrature_points: 12, head_hidden_size: 24}
training: {learning_rate: 3.0e-3}
