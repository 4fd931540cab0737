extends: continued.yaml
model: {head: csb}
