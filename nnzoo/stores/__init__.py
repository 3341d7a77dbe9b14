"""The codecs by which numcodecs and Zarr keep an array's chunks as .nnz streams. See docs/zarr.md."""
