# @package _global_
defaults:
  - override /encoding: centred
  - override /features: extended

model:
  architecture: dynamic_coder
  encoding: ${encoding}
  features: ${features}
  hidden: 20
module:
  batch_size: 1024
  samples: 12000 # for each coder
optimizer:
  lr: 0.03
trainer:
  max_steps: 8000
