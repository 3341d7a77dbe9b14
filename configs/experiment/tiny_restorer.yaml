# @package _global_
defaults:
  - override /damage: random

model:
  architecture: tiny_restorer
  width: 96
  hidden: 96
  layers: 7
  coarse_width: 96 # of the stage at half size
  coarse_layers: 7
  judge_width: 64
module:
  damage: ${damage}
  batch_size: 16
  crop: 64
  pictures: 320 # that are damaged for each round,
  picture_side: 448 # each of at most this size
  round_steps: 800
  clean_share: 0.1 # of them, which are to be left alone
  varied_share: 1.0 # of them, which first get grain, soft focus and the like, or give way to a drawn screen
  judge_pictures: 9000 # to which the judge is fitted first, which takes four minutes
optimizer:
  name: muon
  lr: 0.009
  weight_decay: 0.02
  warmup: 0.005
  schedule: linear
trainer:
  max_steps: 17000
