name: posterise
bits: 3
bpp: null
