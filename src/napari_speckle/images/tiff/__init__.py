"""TIFF and its dialects: ImageJ, OME, GeoTIFF and DNG."""
