name: napari-multifocus
display_name: Multifocus
visibility: public
categories: ["Image Processing"]
