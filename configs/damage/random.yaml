# What happens to pictures on their way through sites, chat programs and video players.
name: one_of
steps:
  - {weight: 16, name: save, format: webp, quality: [5, 70], method: [4, 4, 6, 2]}
  - {weight: 8, name: save, format: webp, quality: [70, 98]}
  - {weight: 3, name: save, format: avif, quality: [65, 90], speed: 8}
  - {weight: 14, name: save, format: avif, quality: [15, 65], speed: [6, 6, 8]}
  - {weight: 13, name: video, crf: [22, 40], tune: [psnr, psnr, null]}
  - {weight: 2, name: video, crf: [24, 40], encoder: x265, preset: veryfast, frames: 3}
  - weight: 6 # a JPEG whose grid is intact
    name: chain
    steps:
      - &any_jpeg {name: save, format: jpeg, quality: [8, 95], subsampling: ["4:2:0", "4:2:0", "4:2:0", "4:2:2", "4:4:4"]}
      - {name: crop, p: 0.3}
  - weight: 20 # a resized JPEG
    name: chain
    steps:
      - &poor_jpeg
        name: one_of
        steps:
          - {weight: 4, name: save, format: jpeg, quality: [8, 50]}
          - *any_jpeg
      - {name: crop, p: 0.3}
      - &resize
        name: one_of
        steps:
          - {weight: 3, name: resize, scale: [0.5, 1], filter: &filters [bicubic, bicubic, lanczos, bilinear]}
          - {weight: 2, name: resize, scale: [1, 2], filter: *filters}
      - {name: sharpen, p: 0.08}
  - weight: 13 # a JPEG that was saved again
    name: chain
    steps:
      - *poor_jpeg
      - name: one_of
        steps:
          - {weight: 4, name: resize, scale: [0.55, 1.1], filter: *filters}
          - {name: crop}
      - &again
        name: one_of
        steps:
          - {weight: 5, name: save, format: jpeg, quality: [50, 95]}
          - {name: save, format: webp, quality: [50, 90]}
  - weight: 10 # anything
    name: chain
    steps:
      - name: one_of
        steps:
          - *any_jpeg
          - {name: save, format: webp, quality: [10, 85]}
          - {weight: 0.5, name: save, format: avif, quality: [20, 70], speed: 8}
          - {weight: 0.7, name: video, crf: [22, 38], preset: veryfast, frames: 3}
      - {name: crop, p: 0.6}
      - {name: chain, steps: [*resize], p: 0.6}
      - {name: sharpen, p: 0.2}
      - {name: chain, steps: [*again, {name: crop, p: 0.3}], p: 0.4}
      - {name: chain, steps: [*resize, *again], p: 0.1}
