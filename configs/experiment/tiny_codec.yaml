# @package _global_
model:
  architecture: tiny_codec
  context_width: 96
  context_hidden: 112
  context_shared: 32 # the channels that a block shows its neighbours
  filter_width: 64
  filter_hidden: 64
  filter_layers: 5
module:
  batch_size: 10
  crop: 96
  trellis_share: 1 # the last steps, which go through the real encoder. The others stay on the device: docs/gpu.md
optimizer:
  name: muon
  lr: 0.02
  weight_decay: 0.02
  warmup: 0.01
  schedule: linear
trainer:
  max_steps: 16000
