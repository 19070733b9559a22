"""The dock widgets: controls and views over the functions of `napari_speckle.plugin`."""
