"""Optional corrections: exposure fit, response, alignment, deghosting, denoising and colour."""
