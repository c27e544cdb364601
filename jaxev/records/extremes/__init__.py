"""Series into block maxima and peaks over a threshold."""
