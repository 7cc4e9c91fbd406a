"""General containers of arrays: those of NumPy, MATLAB, HDF5 and Parquet."""
