name: ms_ssim
