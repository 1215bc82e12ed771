name: napari-multifocus
display_name: Multifocus
visibility: public
categories: ["Image Processing"]
contributions:
  commands:
    - id: napari-multifocus.fuse
      python_name: napari_multifocus._widgets.fuse.widget:FuseWidget
      title: Fuse z-stack
    - id: napari-multifocus.compare
      python_name: napari_multifocus._widgets.compare:CompareWidget
      title: Compare methods
    - id: napari-multifocus.retouch
      python_name: napari_multifocus._widgets.retouch:RetouchWidget
      title: Retouch
    - id: napari-multifocus.batch
      python_name: napari_multifocus._widgets.batch:BatchWidget
      title: Batch
    - id: napari-multifocus.read
      python_name: napari_multifocus._widgets.drop:get_reader
      title: Open a microscope file
    - id: napari-multifocus.write
      python_name: napari_multifocus.viewer._plugin.writer:write
      title: Save with calibration and maps
    - id: napari-multifocus.write_zarr
      python_name: napari_multifocus.viewer._plugin.writer:write_zarr
      title: Save as OME-Zarr
    - id: napari-multifocus.write_png
      python_name: napari_multifocus.viewer._plugin.writer:write_png
      title: Save the raw values as PNG
    - id: napari-multifocus.pond_water
      python_name: napari_multifocus.viewer._plugin.samples:pond_water_layers
      title: Simulate a brightfield z-stack
    - id: napari-multifocus.cells
      python_name: napari_multifocus.viewer._plugin.samples:cells_layers
      title: Simulate a fluorescence z-stack
    - id: napari-multifocus.epithelium
      python_name: napari_multifocus.viewer._plugin.samples:epithelium_layers
      title: Simulate a layered confocal z-stack
    - id: napari-multifocus.tile_scan
      python_name: napari_multifocus.viewer._plugin.samples:tile_scan_layers
      title: Simulate a tile scan
  widgets:
    - command: napari-multifocus.fuse
      display_name: Fuse z-stack
    - command: napari-multifocus.compare
      display_name: Compare methods
    - command: napari-multifocus.retouch
      display_name: Retouch
    - command: napari-multifocus.batch
      display_name: Batch
  menus:
    napari/layers/project:
      - command: napari-multifocus.fuse
    napari/layers/measure:
      - command: napari-multifocus.compare
  readers:
    # PNG and JPEG are left to napari, unless they come as a folder of planes.
    - command: napari-multifocus.read
      accepts_directories: true
      filename_patterns:
        ["*.tif", "*.tiff", "*.btf", "*.tf2", "*.tf8", "*.stk", "*.lsm", "*.zarr",
         "*.nd", "*.nd2", "*.lif", "*.czi", "*.dv", "*.r3d", "*.oib", "*.oif"]
  writers:
    - command: napari-multifocus.write
      display_name: OME-TIFF
      layer_types: ["image*", "labels*"]
      filename_extensions: [".ome.tif", ".ome.tiff", ".tif", ".tiff"]
    - command: napari-multifocus.write_zarr
      display_name: OME-Zarr
      layer_types: ["image*", "labels*"]
      filename_extensions: [".ome.zarr", ".zarr"]
    # napari offers the writer with the fewest layer types first, so all three name the same.
    - command: napari-multifocus.write_png
      display_name: PNG (raw values)
      layer_types: ["image*", "labels*"]
      filename_extensions: [".png"]
  sample_data:
    - command: napari-multifocus.pond_water
      key: pond_water
      display_name: Pond water (simulated colour brightfield z-stack)
    - command: napari-multifocus.cells
      key: cells
      display_name: Cells (simulated two-channel fluorescence z-stack)
    - command: napari-multifocus.epithelium
      key: epithelium
      display_name: Epithelium (simulated confocal z-stack with several layers)
    - command: napari-multifocus.tile_scan
      key: tile_scan
      display_name: Tile scan (simulated mosaic of nine z-stacks)
