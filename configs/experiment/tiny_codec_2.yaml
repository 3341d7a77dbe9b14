# @package _global_
model:
  architecture: tiny_codec_2
  context_width: 96
  context_hidden: 96
  context_shared: 32 # the channels that a block shows its neighbours
  filter_width: 64
  filter_hidden: 64
  filter_layers: 9
  predictor_bands: [4, 7, 10] # before each, a network predicts from the pixels decoded so far
  predictor_width: 48
  predictor_layers: 3
warm_start: # the context model starts afresh, because the basis functions are put in another order
  model: tiny-codec
  layers: [transform, post_filter, counts]
module: # the visual tune's loss is `loss=visual`, unless you choose another
  batch_size: 5
  crop: 128
  visual_share: 0.4
  screen_share: 0.25
  train_transform: false
  trellis_share: 1 # the last steps, which go through the real encoder. The others stay on the device: docs/gpu.md
optimizer:
  name: muon
  lr: 0.016
  weight_decay: 0.02
  warmup: 0.01
  schedule: linear
trainer:
  max_steps: 7600
