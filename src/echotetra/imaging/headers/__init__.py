"""What a FITS header says: when the frame was exposed, from where, and of which sky."""
