# @package _global_
defaults:
  - override /coder: jpeg

model:
  architecture: deblocker
  coder: ${coder} # for JPEG, its quality is the one that validates
  shifted: true # the kind of layer; false gives 2×2 convolutions, which cost three times as much at one width
  width: 80
  hidden: 88
  layers: 8
  chroma_width: 48
  chroma_layers: 4
module:
  batch_size: 18
  crop: 64
  qualities: [5, 97] # of JPEG
optimizer:
  name: muon
  lr: 0.01
  weight_decay: 0.02
  warmup: 0.005
  schedule: linear
trainer:
  max_steps: 45000
