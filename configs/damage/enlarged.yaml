name: chain
steps:
  - {name: save, format: jpeg, quality: 20}
  - {name: resize, scale: 1.5}
