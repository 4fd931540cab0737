extends: continued.yaml
model: {head: moe}
