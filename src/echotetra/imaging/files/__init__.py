"""Reading a frame: FITS images, stacks of video, and what photo cameras write."""
