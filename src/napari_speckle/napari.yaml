name: napari-speckle
display_name: Speckle
categories: [Measurement, Image Processing, Dataset]
visibility: public
contributions:
  commands:
    - id: napari-speckle.fit
      title: Fit speckle model
      python_name: napari_speckle.plugin.widgets.fit:FitWidget
    - id: napari-speckle.measure
      title: Measure speckle
      python_name: napari_speckle.plugin.widgets.measure:MeasureWidget
    - id: napari-speckle.simulate
      title: Simulate speckle
      python_name: napari_speckle.plugin.widgets.simulate:SimulateWidget
    - id: napari-speckle.despeckle
      title: Despeckle
      python_name: napari_speckle.plugin.widgets.despeckle:DespeckleWidget
    - id: napari-speckle.flow
      title: Flow and decorrelation
      python_name: napari_speckle.plugin.widgets.flow:FlowWidget
    - id: napari-speckle.read_fit
      title: Open a saved speckle fit
      python_name: napari_speckle.plugin.reader:get_reader
    - id: napari-speckle.read_image
      title: Open an image with its calibration
      python_name: napari_speckle.plugin.files:get_reader
    - id: napari-speckle.write_layer
      title: Save a layer with its calibration
      python_name: napari_speckle.plugin.files:write_layer
    - id: napari-speckle.open_complex
      title: Open complex image as intensity...
      python_name: napari_speckle.plugin.reader:open_complex
    - id: napari-speckle.scene
      title: Make a speckled scene
      python_name: napari_speckle.plugin.samples:scene
    - id: napari-speckle.vessel
      title: Make a movie of blood flow
      python_name: napari_speckle.plugin.samples:vessel
    - id: napari-speckle.drying
      title: Make a movie of drying paint
      python_name: napari_speckle.plugin.samples:drying
    - id: napari-speckle.lattice
      title: Make speckle for the lattice model
      python_name: napari_speckle.plugin.samples:lattice
    - id: napari-speckle.rician
      title: Make Rician speckle
      python_name: napari_speckle.plugin.samples:rician
    - id: napari-speckle.developed
      title: Make developed speckle
      python_name: napari_speckle.plugin.samples:developed
    - id: napari-speckle.oblique
      title: Make oblique speckle
      python_name: napari_speckle.plugin.samples:oblique
    - id: napari-speckle.surfaces
      title: Make two surfaces
      python_name: napari_speckle.plugin.samples:surfaces
    - id: napari-speckle.dynamic
      title: Make dynamic speckle
      python_name: napari_speckle.plugin.samples:dynamic
    - id: napari-speckle.volume
      title: Make a speckle volume
      python_name: napari_speckle.plugin.samples:volume
  widgets:
    - command: napari-speckle.fit
      display_name: Fit
    - command: napari-speckle.measure
      display_name: Measure
    - command: napari-speckle.despeckle
      display_name: Despeckle
    - command: napari-speckle.flow
      display_name: Flow and decorrelation
    - command: napari-speckle.simulate
      display_name: Simulate
  readers:
    - command: napari-speckle.read_fit
      filename_patterns: ["*.json"]
    - command: napari-speckle.read_image
      accepts_directories: true
      filename_patterns:
        ["*.tif", "*.tiff", "*.dng", "*.png", "*.bmp", "*.jpg", "*.jpeg", "*.npy", "*.mat",
         "*.h5", "*.hdf5", "*.nc", "*.nxs", "*.dcm", "*.avi", "*.mp4", "*.mov", "*.mkv",
         "*.asc", "*.txt", "*.tsv", "*.csv"]
  writers:
    - command: napari-speckle.write_layer
      display_name: with calibration
      layer_types: [image]
      filename_extensions: [.tif, .tiff, .npy]
    - command: napari-speckle.write_layer
      display_name: with calibration
      layer_types: [labels]
      filename_extensions: [.tif, .tiff, .npy]
  sample_data:
    - command: napari-speckle.lattice
      key: lattice
      display_name: Laser speckle, for the lattice model
    - command: napari-speckle.scene
      key: scene
      display_name: Speckled scene
    - command: napari-speckle.vessel
      key: vessel
      display_name: Blood flow (stack)
    - command: napari-speckle.drying
      key: drying
      display_name: Drying paint (stack)
    - command: napari-speckle.rician
      key: rician
      display_name: Rician speckle
    - command: napari-speckle.developed
      key: developed
      display_name: Developed speckle
    - command: napari-speckle.oblique
      key: oblique
      display_name: Oblique speckle
    - command: napari-speckle.surfaces
      key: surfaces
      display_name: Two surfaces
    - command: napari-speckle.dynamic
      key: dynamic
      display_name: Dynamic speckle (stack)
    - command: napari-speckle.volume
      key: volume
      display_name: Speckle volume
  menus:
    napari/layers/measure:
      - command: napari-speckle.fit
      - command: napari-speckle.measure
      - command: napari-speckle.flow
    napari/layers/filter:
      - command: napari-speckle.despeckle
    napari/layers/data:
      - command: napari-speckle.simulate
    napari/file/io_utilities:
      - command: napari-speckle.open_complex
    napari/file/new_layer:
      - command: napari-speckle.simulate
