# @package _global_
defaults:
  - override /coder: dct
  - override /encoding: binary
  - override /features: paper

model:
  architecture: quality_mlp
  coder: ${coder}
  encoding: ${encoding}
  features: ${features}
  hidden: 5
module:
  batch_size: 1024
  samples: 12000 # about 10,500 of them can reach their rate
optimizer:
  lr: 0.1
trainer:
  max_steps: 4000
