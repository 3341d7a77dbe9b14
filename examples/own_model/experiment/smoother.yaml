# @package _global_
defaults:
  - override /coder: posterise

model:
  architecture: smoother
  coder: ${coder}
  width: 8
module:
  batch_size: 16
optimizer:
  lr: 0.02
trainer:
  max_steps: 400
