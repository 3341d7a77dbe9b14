name: visual # SSIMULACRA2's distance, plus these weights on two other errors
ms_ssim: 80
mse: 800
