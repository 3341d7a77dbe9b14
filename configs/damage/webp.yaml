name: save
format: webp
quality: 30
