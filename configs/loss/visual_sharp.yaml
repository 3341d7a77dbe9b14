name: visual # as visual.yaml, with more weight on squared error
ms_ssim: 80
mse: 2000
