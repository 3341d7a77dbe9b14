# @package _global_
# Our departure from the paper: more features, centred inputs and more hidden units.
defaults:
  - quality_mlp
  - override /encoding: centred
  - override /features: extended

model:
  hidden: 20
optimizer:
  lr: 0.03
trainer:
  max_steps: 8000
