name: chain
steps:
  - {name: save, format: jpeg, quality: 30}
  - {name: resize, scale: 0.8}
  - {name: save, format: jpeg, quality: 75}
