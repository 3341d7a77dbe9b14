# @package _global_
defaults:
  - override /loss: visual_sharp # of the visual tune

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
  trellis_states: 512
  adaptive_means: true # their predictor is fitted to the picture while it is coded
  visual_transform: true # each tune learns its own transform
  adaptive_colours: true # each tile is coded along axes of colour that are fitted to it
  first_band_price: 0.5 # the encoder spends more on the early bands, which predict the later ones
warm_start:
  model: tiny-codec-2
  layers: [transform, context, predictors, post_filter, visual_steps, counts]
module:
  batch_size: 5
  crop: 128
  visual_share: 0.3
  screen_share: 0.25
  varied_share: 0.15 # crops at another scale and in other colours
  train_transform: false # of the psnr tune. In a long run, training it seems to cost bytes
  trellis_share: 1 # the last steps, which go through the real encoder. The others stay on the device: docs/gpu.md
optimizer:
  name: muon
  lr: 0.004
  weight_decay: 0.02
  warmup: 0.01
  schedule: linear
trainer:
  max_steps: 16000
