"""What every other group needs of GDAL, and of the user's paths and limits."""
