name: save
format: avif
quality: 35
