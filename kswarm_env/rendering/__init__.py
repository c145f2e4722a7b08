"""Pictures of worlds and episodes. Frames are painted with Pillow, figures with Matplotlib."""
