extends: continued.yaml
model: {head: spline}
