"""What a link and a chain have in common, and the seam behind which the layers above see them as one thing."""
