# @package _global_
defaults:
  - override /coder: jpeg

model:
  architecture: visual_model
  coder: ${coder}
  block: 16 # the paper takes 8 for the predictive coder
  hidden: 40
  normalise: true
  output: sigmoid
  placement: averaged # or aligned, as in the paper, or shifted
module:
  batch_size: 1024
  crop: 496
  pairs: 32
  steps_per_pairs: 500
  augment: true # false trains as the papers do, on the fixed blocks of whole images
optimizer:
  lr: 0.03
trainer:
  max_steps: 4000
